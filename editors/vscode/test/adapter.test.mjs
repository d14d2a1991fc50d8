import assert from "node:assert/strict";
import { test } from "node:test";
import { DebugClient } from "@vscode/debugadapter-testsupport";
import { save } from "./support.mjs";

const path = save("count.pi", `proc Count(out, i) =
  [i <= 3] out!(i). Count(out, i + 1)
proc Show(jobs) =
  jobs?(n).
  print(n). Show(jobs)
proc Main = new jobs in (Count(jobs, 1) | daemon Show(jobs))
`);

/** @param {string} name @param {(client: DebugClient) => Promise<unknown>} body */
function session(name, body) {
  test(name, async () => {
    const client = new DebugClient("pivm", "dap", "pivm");
    client.defaultTimeout = 30_000;
    await client.start();
    await body(client).finally(() => client.stop());
  });
}

/** Does `action`, and gives the thread and the top frame of the stop that follows.
 * @param {DebugClient} client @param {string} reason @param {number} line @param {() => Promise<unknown>} action */
async function stop(client, reason, line, action) {
  const [event, trace] = await Promise.all([client.waitForEvent("stopped"), client.assertStoppedLocation(reason, { line }), action()]);
  return { threadId: event.body.threadId, frameId: trace.body.stackFrames[0]?.id ?? 0 };
}

/** @param {DebugClient} client @param {string} program @param {() => Promise<unknown>} [configure] */
function launch(client, program, configure = async () => {}) {
  const configured = client.waitForEvent("initialized").then(configure).then(() => client.configurationDoneRequest());
  return Promise.all([configured, client.launch({ program })]);
}

session("a program runs to its end", (client) =>
  Promise.all([client.assertOutput("stdout", "1\n2\n3\n"), client.waitForEvent("terminated"), launch(client, path)]));

session("a breakpoint on an action is hit", (client) => client.hitBreakpoint({ program: path }, { path, line: 5 }));

session("a condition stops with threads, variables and waiters, and steps go both ways", async (client) => {
  const configure = () => client.setBreakpointsRequest({ source: { path }, breakpoints: [{ line: 4, condition: "n == 2" }] });
  const { threadId, frameId } = await stop(client, "breakpoint", 4, () => launch(client, path, configure));
  assert.deepEqual((await client.threadsRequest()).body.threads.map((it) => it.name), ["Count #1", "Show #2 (daemon)"]);
  const parts = async (/** @type {{variablesReference: number} | undefined} */ of) =>
    (await client.variablesRequest({ variablesReference: of?.variablesReference ?? 0 })).body.variables;
  const [jobs, n] = await parts((await client.scopesRequest({ frameId })).body.scopes[0]);
  assert.equal(n?.value, "2");
  assert.deepEqual((await parts(jobs)).map((it) => it.value).sort(), ["jobs!(2)", "jobs?(n)"]);
  await stop(client, "step", 5, () => client.nextRequest({ threadId }));
  await stop(client, "step", 4, () => client.stepBackRequest({ threadId }));
});

session("a call stops by its name", (client) => {
  const configure = () => client.setFunctionBreakpointsRequest({ breakpoints: [{ name: "Show" }] });
  return stop(client, "function breakpoint", 3, () => launch(client, path, configure));
});

session("a fault stops", (client) =>
  stop(client, "exception", 2, () => launch(client, save("fault.pi", "proc Main = tau.\n  print(1 / 0)"))));

session("a deadlock stops", (client) =>
  stop(client, "exception", 2, () => launch(client, save("stuck.pi", "proc Main = new a in\n  a?()"))));

session("an endless program pauses, after a request that is refused", async (client) => {
  await launch(client, save("loop.pi", "proc Main =\n  tau. Main"));
  await assert.rejects(client.customRequest("nonsense"), /no request/);
  await stop(client, "pause", 2, () => client.pauseRequest({ threadId: 1 }));
});
