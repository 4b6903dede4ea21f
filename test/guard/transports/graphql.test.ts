import { describeTransport } from './support/assertions.js';
import * as graphql from './support/graphql.js';

[
  graphql.queries,
  graphql.mutations,
  graphql.socketQueries,
  graphql.fieldResolvers,
  graphql.enhancedFieldResolvers,
  graphql.subscriptions,
  graphql.schemaFirstQueries,
  graphql.schemaFirstFields,
  graphql.schemaFirstSubscriptions,
].forEach(describeTransport);
