import assert from "node:assert/strict";
import { execFileSync, spawnSync } from "node:child_process";
import { test } from "node:test";
import { contributes, json, save } from "./support.mjs";

test("the problem matcher reads the compiler's errors and warnings", () => {
  const [head, place] = contributes.problemMatchers[0].pattern.map((/** @type {{regexp: string}} */ it) => new RegExp(it.regexp));
  for (const [body, ...expected] of [
    ["nope!()", "error", undefined, "unknown name `nope`", "3"],
    ["let x = 1 in 0", "warning", "unused-variable", "the variable `x` is never used", "7"],
  ]) {
    const path = save("a.pi", `proc Main =\n  ${body}`);
    const [first, second] = spawnSync("picc", ["check", path], { encoding: "utf8" }).stderr.split("\n");
    assert.deepEqual(head.exec(first).slice(1), expected.slice(0, 3));
    assert.deepEqual(place.exec(second).slice(1), [path, "2", expected[3]]);
  }
});

test("each language's comment is one to the compiler", () => {
  for (const [language, dialect, program] of [
    ["pi", "pi", "proc Main = 0"],
    ["ccs", "caal", "P = a.0;"],
    ["plr", "plr", "P = a . 0"],
    ["klaim", "klaim", "A :: <1>"],
  ]) {
    const { configuration } = contributes.languages.find((/** @type {{id: string}} */ it) => it.id === language);
    const input = `${json(configuration).comments.lineComment} ) nonsense\n${program}`;
    execFileSync("picc", ["check", `--dialect=${dialect}`, "-"], { input });
  }
});

test("the package holds every file that the manifest names", () => {
  const packed = execFileSync("npx", ["vsce", "ls", "--no-dependencies"], { encoding: "utf8" }).split("\n");
  /** @type {string[]} */
  const named = JSON.stringify(json("package.json")).match(/(?<="\.\/)[^"]+/g) ?? [];
  assert(named.includes("dist/extension.js"));
  assert.deepEqual(named.filter((path) => !packed.includes(path)), []);
});
