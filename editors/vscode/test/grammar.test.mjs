import assert from "node:assert/strict";
import { readdirSync, readFileSync } from "node:fs";
import { test } from "node:test";
import oniguruma from "vscode-oniguruma";
import textmate from "vscode-textmate";
import { contributes, json } from "./support.mjs";

await oniguruma.loadWASM(readFileSync("node_modules/vscode-oniguruma/release/onig.wasm"));
const registry = new textmate.Registry({
  onigLib: Promise.resolve(oniguruma),
  loadGrammar: async (scope) => json(contributes.grammars.find((/** @type {{scopeName: string}} */ it) => it.scopeName === scope).path),
});

/** Each token that is not blank, with its innermost scope. @param {string} language @param {string} text */
async function tokens(language, text) {
  const grammar = await registry.loadGrammar(`source.${language}`);
  assert(grammar);
  let stack = textmate.INITIAL;
  const all = text.split("\n").flatMap((line) => {
    const result = grammar.tokenizeLine(line, stack);
    stack = result.ruleStack;
    return result.tokens.map((it) => ({ text: line.slice(it.startIndex, it.endIndex).trim(), scope: it.scopes.at(-1) ?? "" }));
  });
  assert.equal(stack.depth, 1, `something is left open in ${text}`);
  return all.filter((token) => token.text);
}

/** @type {[string, string, Record<string, string>][]} */
const CASES = [
  ["pi", "pub proc Zelle(in', größe) = in'!(0xff). größe?(x). list::map(1.5e-3) /// Doc", {
    pub: "storage.modifier", proc: "storage.type", Zelle: "entity.name.type", "in'": "variable", "0xff": "constant.numeric",
    größe: "variable.other.channel", list: "entity.name.namespace", map: "entity.name.function", "1.5e-3": "constant.numeric",
    "/// Doc": "comment.line.documentation",
  }],
  ["pi", "/* a /* b */\nstill */ tau", { still: "comment.block", tau: "keyword" }],
  ["pi", String.raw`"a // {match x { _ => "in" } ++ y} end\{\q" new`, {
    "a //": "string", match: "keyword", in: "string", y: "variable", end: "string", "\\{": "constant.character.escape",
    "\\q": "invalid", new: "keyword",
  }],
  ["pi", '"never {closed\nproc', { proc: "storage.type" }],
  ["pi", '"""\n  if "a" {p.x}\n  "b"""" |> f([..rest]) new', {
    'if "a"': "string.quoted.triple", x: "variable.other.property", "|>": "keyword.operator", rest: "variable.other.pi", new: "keyword",
  }],
  ["ccs", "agent P' = tau.'out-1.taut.P' * note", {
    agent: "keyword", "P'": "entity.name.type", "'out-1": "variable.other.channel.send", taut: "variable", "* note": "comment",
  }],
  ["plr", 'use PLR.Runtime\nP(x) = if x then _a_(x * 2) . :Print("#") . 0 else 0 # note', {
    "use PLR.Runtime": "comment", _a_: "variable.other.channel.send", "*": "keyword.operator", ":Print": "entity.name.function",
    '"#"': "string", "# note": "comment",
  }],
  ["klaim", "Shop :: in(!item)@self # note", { Shop: "entity.name.type", in: "keyword", item: "variable", "# note": "comment" }],
  ["li", "new inner out inner x . tao . 0", { new: "keyword", inner: "variable", tao: "keyword", 0: "constant" }],
];

test("tokens get their scopes", async () => {
  for (const [language, text, expected] of CASES) {
    const found = await tokens(language, text);
    for (const [word, scope] of Object.entries(expected)) {
      assert(found.findLast((it) => it.text === word)?.scope.startsWith(scope), `${word} in ${JSON.stringify(found)}`);
    }
  }
});

test("every keyword in the manual is one in the grammar", async () => {
  const keywords = readFileSync("../../docs/language.md", "utf8").match(/The keywords are `([^`]+)`/)?.[1];
  assert(keywords);
  for (const { text, scope } of await tokens("pi", keywords)) assert.match(scope, /^(keyword|storage|constant)/, text);
});

test("the examples and the standard library close all that they open", async () => {
  for (const folder of ["../../examples", "../../stdlib/pi"]) {
    for (const name of readdirSync(folder).filter((name) => name.endsWith(".pi"))) {
      const found = await tokens("pi", readFileSync(`${folder}/${name}`, "utf8"));
      assert.deepEqual(found.filter((it) => it.scope.startsWith("invalid")), [], name);
    }
  }
});
