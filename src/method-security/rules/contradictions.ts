import type { Problems } from '../../support/config-error.js';
import { chainOf, classOf, memberName } from '../reflection/class-members.js';
import {
  type Declaration,
  declaredOnClass,
  declaredOnMember,
  describeDeclaration,
} from '../reflection/declarations.js';
import type { MethodPlace } from '../steps/method-plan.js';

/** Each test picks out decorators that exclude each other, so that a method or a class may have only one of them. */
const QUESTIONS: readonly ((declaration: Declaration) => boolean)[] = [
  ({ kind }) => kind === 'Scoped' || kind === 'RunAsSystem',
  (it) => it.kind === 'AuthenticateWith' || (it.kind === 'Public' && it.ignoresCredentials),
];

export function checkContradictions({ holder, key }: MethodPlace, problems: Problems): void {
  const check = (where: string, declarations: readonly Declaration[]): void => {
    if (declarations.length < 2) return;
    for (const answers of QUESTIONS) {
      const [first, second] = new Set(declarations.filter(answers).map(describeDeclaration));
      if (second !== undefined) problems.add(where, `It has both ${first} and ${second}.\nKeep one.`);
    }
  };
  for (const link of chainOf(holder)) {
    check(classOf(link).name, declaredOnClass(link));
    check(memberName(link, key), declaredOnMember(link, key));
  }
}
