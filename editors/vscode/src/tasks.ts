import { ProcessExecution, Task, type TaskDefinition, TaskGroup, type TaskProvider, TaskScope } from "vscode";
import { binary } from "./settings";

function task(definition: TaskDefinition, name: string, scope: Task["scope"]): Task {
  const { command, file = "${file}", args = [] } = definition;
  const execution = new ProcessExecution(binary(command === "run" ? "pivm" : "picc"), [command, file, ...args]);
  const made = new Task(definition, scope ?? TaskScope.Workspace, name, "pivm", execution, "$picc");
  if (command === "compile") made.group = TaskGroup.Build;
  return made;
}

export const provider: TaskProvider = {
  provideTasks: () => ["compile", "check", "run"].map((command) => task({ type: "pivm", command }, command, undefined)),
  resolveTask: ({ definition, name, scope }) => task(definition, name, scope),
};
