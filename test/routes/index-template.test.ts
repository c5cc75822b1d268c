import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import ts from 'typescript';
import { expect, test } from 'vitest';
import { projectRoot } from '../support/harness.ts';

const KINDS = {
  keyword: 'string',
  ip: 'string',
  long: 'number',
  double: 'number',
  boolean: 'boolean',
};

/** `[path, kind]` for each field of the type `AuditNode`. A list counts as what it holds. */
function declaredFields() {
  const file = join(projectRoot, 'src/record/types.ts');
  const program = ts.createProgram([file], { strict: true, lib: ['lib.es5.d.ts'], types: [] });
  const checker = program.getTypeChecker();
  const exported = checker.getExportsOfModule(
    checker.getSymbolAtLocation(program.getSourceFile(file)),
  );
  const fieldsOf = (optional, path) => {
    const type = checker.getNonNullableType(optional);
    if (checker.isArrayType(type)) return fieldsOf(checker.getTypeArguments(type)[0], path);
    if (!(type.flags & ts.TypeFlags.Object))
      return [[path, checker.typeToString(checker.getBaseTypeOfLiteralType(type))]];
    return type
      .getProperties()
      .flatMap((member) => fieldsOf(checker.getTypeOfSymbol(member), `${path}.${member.name}`));
  };
  const node = exported.find(({ name }) => name === 'AuditNode');
  return fieldsOf(checker.getDeclaredTypeOfSymbol(node), 'audit');
}

function mappedFields(mapping, path) {
  if (!mapping.properties) return [[path, KINDS[mapping.type]]];
  return Object.entries(mapping.properties).flatMap(([name, member]) =>
    mappedFields(member, `${path}.${name}`),
  );
}

test('the index template maps each field of the audit node, by its type', () => {
  const file = join(projectRoot, 'collector-config/opensearch/index-template.json');
  const { mappings } = JSON.parse(readFileSync(file, 'utf8')).template;
  const mapped = mappedFields(mappings.properties.Attributes.properties.audit, 'audit');
  // The type allows any name here. These are the ones that the package knows.
  const correlation = ['requestId', 'sessionId', 'authorizeId', 'operationId'].map((name) => [
    `audit.correlation.${name}`,
    'string',
  ]);
  expect(Object.fromEntries(mapped)).toEqual(
    Object.fromEntries([...declaredFields(), ...correlation]),
  );
});
