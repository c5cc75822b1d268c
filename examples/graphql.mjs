// A GraphQL server that writes a record for each mutation. It answers 200 even when it refuses one.
import { once } from 'node:events';
import express from 'express';
import { buildSchema, defaultFieldResolver, graphql, GraphQLError } from 'graphql';
import { AuditLogRecordProcessor, StdoutAuditExporter } from 'otel-audit';
import { auditRequests, requestAudit } from 'otel-audit/http';

const processor = new AuditLogRecordProcessor({ exporters: [new StdoutAuditExporter()] });

/** Wraps every mutation of a schema. The server's context must hold the `request`. */
function auditMutations(schema) {
  for (const field of Object.values(schema.getMutationType().getFields())) {
    const { resolve = defaultFieldResolver } = field;
    field.resolve = async (source, args, context, info) => {
      const audit = requestAudit(context.request);
      const event = { action: field.name, entity: 'mutation', context: { arguments: args } };
      try {
        const result = await resolve(source, args, context, info);
        audit.log({ ...event, outcome: 'success' });
        return result;
      } catch (error) {
        const isRefusal = ['FORBIDDEN', 'UNAUTHENTICATED'].includes(error?.extensions?.code);
        const failure = { outcome: isRefusal ? 'denied' : 'failure', reason: error?.message };
        audit.log({ ...event, ...failure, error });
        audit.set(failure);
        throw error;
      }
    };
  }
  return schema;
}

const schema = auditMutations(
  buildSchema(`
    type Query { version: Int }
    type Mutation {
      changePassword(password: String!): Boolean
      deleteProject(id: ID!): Boolean
    }`),
);
const rootValue = {
  changePassword: () => true,
  deleteProject() {
    throw new GraphQLError('only an owner may delete', { extensions: { code: 'FORBIDDEN' } });
  },
};

// A real service takes the user from a verified session.
const actor = (request) => ({ actorUID: request.get('x-user') });
const app = express().use(auditRequests(processor.getLogger('api'), { actor }), express.json());
app.post('/graphql', async (request, response) => {
  const { query: source, variables: variableValues } = request.body;
  const contextValue = { request };
  const result = await graphql({ schema, source, variableValues, rootValue, contextValue });
  // No resolver has run for a query that is not valid.
  if (result.data === undefined) requestAudit(request).set({ outcome: 'failure' });
  response.json(result);
});

const server = app.listen(0, '127.0.0.1');
await once(server, 'listening');
await fetch(`http://127.0.0.1:${server.address().port}/graphql`, {
  method: 'POST',
  headers: { 'content-type': 'application/json', 'x-user': 'kim' },
  body: JSON.stringify({
    query: 'mutation { changePassword(password: "zq81") deleteProject(id: "p-7") }',
  }),
});
server.close();
