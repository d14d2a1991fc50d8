// The page in a headless Chromium. PIVM names the binary, CHROMIUM the browser, and SCREENSHOTS a folder for pictures.

import assert from "node:assert/strict";
import { spawn } from "node:child_process";
import { once } from "node:events";
import { createInterface } from "node:readline";
import { after, before, test } from "node:test";
import { chromium } from "playwright-core";

const server = spawn(process.env.PIVM ?? "../../target/debug/pivm", ["view", "--no-open", "../../examples/handover.pi"], { stdio: ["ignore", "pipe", "inherit"] });
const browser = await chromium.launch({ executablePath: process.env.CHROMIUM ?? "/usr/bin/chromium" });
const page = await browser.newPage({ viewport: { width: 1600, height: 900 } });
page.setDefaultTimeout(15_000);
/** @type {string[]} */
const complaints = [];

before(async () => {
  page.on("pageerror", (error) => complaints.push(error.message));
  page.on("dialog", (dialog) => complaints.push(dialog.message()));
  const [url] = await once(createInterface(server.stdout), "line");
  await page.goto(url);
  await at(0);
});

after(async () => {
  await browser.close();
  server.kill();
  assert.deepEqual(complaints, []);
});

/** @param {number} step */
const at = (step) => page.locator("#status", { hasText: new RegExp(`^Step ${step}\\b`) }).waitFor();

/** @param {string} name */
async function photograph(name) {
  if (!process.env.SCREENSHOTS) return;
  await page.waitForTimeout(1000);
  await page.screenshot({ path: `${process.env.SCREENSHOTS}/${name}.png` });
}

/** @param {string} text */
async function write(text) {
  await page.locator(".cm-content").click();
  await page.keyboard.press("Control+a");
  await page.keyboard.insertText(text);
  await page.keyboard.press("Escape");
}

/** The talk channels that the picture joins to the car. */
async function carTalks() {
  const car = await page.locator("#network .process", { has: page.locator("text", { hasText: /^Car$/ }) }).getAttribute("data-id");
  const ends = await page.locator("#network .link").evaluateAll((links) => links.map((link) => link.getAttribute("data-ends")?.split(" ") ?? []));
  return [...new Set(ends.filter((pair) => pair.includes(car ?? "")).flat())].filter((id) => id.includes("talk"));
}

test("the link moves in the handover, and back", async () => {
  assert.deepEqual(await carTalks(), ["c:talk1"]);
  let step = 0;
  while (!(await page.locator("#caption").textContent())?.includes("switch1(")) {
    await page.keyboard.press("ArrowRight");
    await at(++step);
  }
  assert.deepEqual(await carTalks(), ["c:talk2"]);
  assert.match((await page.locator("#output").textContent()) ?? "", /north hands the car over/);
  await photograph("handover");
  await page.getByRole("button", { name: "Back" }).click();
  await at(step - 1);
  assert.deepEqual(await carTalks(), ["c:talk1"]);
});

test("the state space marks the present state", async () => {
  await page.selectOption("#examples", "coffee.ccs");
  await at(0);
  await page.selectOption("#entry", "MoodyOffice");
  await page.locator("#moves", { hasText: "coin" }).waitFor();
  await page.getByRole("button", { name: "Theme" }).click();
  await page.getByRole("tab", { name: "State space" }).click();
  await page.locator('#space .lit[data-id="0"]').waitFor();
  await page.keyboard.press("1");
  await page.locator('#space .lit:not([data-id="0"])').waitFor();
  await page.getByRole("tab", { name: "Syntax tree" }).click();
  await page.locator("#tree summary").nth(3).waitFor();
  await photograph("space");
  for (const name of ["Network", "Source"]) await page.getByRole("tab", { name }).click();
  await page.selectOption("#examples", "cell.pi");
  await at(0);
});

test("an edit shows its error", async () => {
  await write("proc Main =\n  new c in é!()");
  await page.locator("#problem", { hasText: /Line 2: .*`é`/ }).waitFor();
  assert.equal(await page.locator(".cm-lintRange-error").textContent(), "é");
});

test("markup is shown as text", async () => {
  const markup = "<script>alert(1)</script><img src=x onerror=alert(2)>";
  await write(`channel c proc Main = c?(x). print("${markup}" ++ x)`);
  await page.locator("#channels", { hasText: "Chan<String>" }).waitFor();
  await page.keyboard.press("1");
  await page.keyboard.type('"<b>"\n');
  await at(1);
  await page.getByRole("button", { name: "Play" }).click();
  await at(2);
  assert.equal(await page.locator("#output").textContent(), `${markup}<b>`);
  assert.equal(await page.locator("main script, main img[src=x], #output b").count(), 0);
});

test("many processes are drawn, and more are grouped", async () => {
  const ring = (/** @type {number} */ size) => `proc Cell(i, o) = i?(). o!(). Cell(i, o)
    proc Ring(n, i, first) = if n == 1 then Cell(i, first) else new c in (Cell(i, c) | Ring(n - 1, c, first))
    proc Main = new c in (Ring(${size}, c, c) | c!())`;
  await write(ring(49));
  await page.locator("#network .process").nth(49).waitFor();
  await photograph("ring");
  await write(ring(5000));
  await page.locator("#network .process text", { hasText: "Cell ×5000" }).waitFor();
});
