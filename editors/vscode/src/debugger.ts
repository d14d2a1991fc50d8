import { spawnSync } from "node:child_process";
import { type DebugAdapterDescriptorFactory, DebugAdapterExecutable, type DebugConfigurationProvider } from "vscode";
import { binary } from "./settings";

export const adapters: DebugAdapterDescriptorFactory = {
  createDebugAdapterDescriptor() {
    const command = binary("pivm");
    // VS Code says nothing if it cannot start the adapter.
    if (spawnSync(command, ["--version"]).error) throw new Error(`\`${command}\` did not start. Install pivm, or set pivm.pivm.`);
    return new DebugAdapterExecutable(command, ["dap"]);
  },
};

export const configurations: DebugConfigurationProvider = {
  // Without a launch.json, F5 gives an empty configuration.
  resolveDebugConfiguration: (folder, given) => ({
    program: "${file}",
    cwd: folder?.uri.fsPath,
    ...given,
    type: "pivm",
    request: "launch",
    name: given.name ?? "Debug the current file",
  }),
};
