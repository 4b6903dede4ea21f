export const MAJOR: number;
export function withNewestNode<T>(work: (binary: string) => Promise<T>): Promise<T>;
