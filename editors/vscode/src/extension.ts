import { commands, debug, type ExtensionContext, tasks, workspace } from "vscode";
import { adapters, configurations } from "./debugger";
import { Server } from "./server";
import { provider } from "./tasks";

const server = new Server();

export async function activate(context: ExtensionContext): Promise<void> {
  context.subscriptions.push(
    tasks.registerTaskProvider("pivm", provider),
    debug.registerDebugAdapterDescriptorFactory("pivm", adapters),
    debug.registerDebugConfigurationProvider("pivm", configurations),
    commands.registerCommand("pivm.sends", () => server.showReferences("send")),
    commands.registerCommand("pivm.receives", () => server.showReferences("receive")),
    commands.registerCommand("pivm.restart", () => server.start()),
    workspace.onDidChangeConfiguration((change) => change.affectsConfiguration("pivm.picc") && server.start()),
    workspace.onDidSaveTextDocument((document) => server.settleLanguage(document)),
  );
  await server.start();
}

export function deactivate(): Promise<void> {
  return server.stop();
}
