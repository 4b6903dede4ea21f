// This file records what @ApiQuery and @ApiBody would, since @nestjs/swagger is optional and cannot be imported.
// test/swagger/resource-routes.test.ts pins the key and the shapes.
const PARAMETERS = 'swagger/apiParameters';

function describes(...parameters: object[]): MethodDecorator {
  return (_target, _key, { value }) => Reflect.defineMetadata(PARAMETERS, parameters, value as object);
}

export function DescribesPaging(limit: object, offset: object): MethodDecorator {
  const query = (name: string, bounds: object): object => ({
    name,
    in: 'query',
    required: false,
    schema: { type: 'integer', ...bounds },
  });
  return describes(query('limit', limit), query('offset', offset));
}

export function DescribesBody(schema: object): MethodDecorator {
  return describes({ in: 'body', required: true, type: String, schema: { type: 'object', ...schema } });
}
