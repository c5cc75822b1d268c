// What has been released stays. Add new names to public-names.json, and never remove one.
import { readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import ts from 'typescript';
import { expect, test } from 'vitest';
import { projectRoot, startCli } from '../support/harness.js';

const released = JSON.parse(readFileSync(new URL('public-names.json', import.meta.url), 'utf8'));
const ENTRIES = {
  'otel-audit': 'index',
  'otel-audit/formats': 'formats',
  'otel-audit/http': 'http',
  'otel-audit/fastify': 'fastify',
  'otel-audit/hono': 'hono',
  'otel-audit/koa': 'koa',
  'otel-audit/fetch': 'fetch',
  'otel-audit/postgres': 'postgres',
  'otel-audit/testing': 'testing',
};

/** Each export of an entry, and below it the members, options and fields that we declare. */
function declaredNames(file) {
  const path = join(projectRoot, `dist/${file}.d.mts`);
  const program = ts.createProgram([path], {
    module: ts.ModuleKind.NodeNext,
    target: ts.ScriptTarget.ES2022,
    strict: true,
    types: [],
  });
  const checker = program.getTypeChecker();
  const isOurs = ({ declarations, name }) =>
    /^[a-z]/i.test(name) &&
    declarations?.some((node) => !node.getSourceFile().fileName.includes('node_modules'));
  const below = (type, prefix, depth) =>
    checker
      .getPropertiesOfType(type.getNonNullableType())
      .filter(isOurs)
      .flatMap((member) => {
        const name = `${prefix}.${member.name}`;
        return [
          name,
          ...(depth > 0 ? below(checker.getTypeOfSymbol(member), name, depth - 1) : []),
        ];
      });
  return checker
    .getExportsOfModule(checker.getSymbolAtLocation(program.getSourceFile(path)))
    .flatMap((exported) => {
      const symbol =
        exported.flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(exported) : exported;
      return [exported.name, ...below(checker.getDeclaredTypeOfSymbol(symbol), exported.name, 3)];
    });
}

test.each(Object.entries(ENTRIES))('%s has exactly its released names', async (entry, file) => {
  const { values, declared } = released[entry];
  expect(Object.keys(await import(entry)).sort()).toEqual(values);
  expect(Object.keys(createRequire(import.meta.url)(entry)).sort()).toEqual(values);
  expect(declaredNames(file).sort()).toEqual(declared);
});

test.each(Object.entries(released.commands))(
  'the command %s has its released flags',
  async (command, flags) => {
    const { stdout } = await startCli([command, '--help']).ended;
    expect([...new Set(stdout.match(/--[a-z-]+/g))].sort()).toEqual(flags);
  },
);
