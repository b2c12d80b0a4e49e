import type { Pane, PaneFactory, Scene } from "../pane.js";
import { consolePane } from "./console.js";
import { disassemblyPane } from "./disassembly.js";
import { eventsPane } from "./events.js";
import { helpPane } from "./help.js";
import { mapPane } from "./map.js";
import { memoryPane } from "./memory.js";
import { outputPane } from "./output.js";
import { registersPane } from "./registers.js";
import { sourcePane } from "./source.js";
import { stackPane } from "./stack.js";
import { storyPane } from "./story.js";
import { timelinePane } from "./timeline.js";
import { variablesPane } from "./variables.js";
import { walkPane } from "./walk.js";

/** In the order of their tabs. Of those that share a slot, the first starts in front. */
const PANES: PaneFactory[] = [
  timelinePane,
  sourcePane,
  disassemblyPane,
  stackPane,
  variablesPane,
  registersPane,
  storyPane,
  consolePane,
  eventsPane,
  mapPane,
  walkPane,
  memoryPane,
  outputPane,
];

export function createPanes(scene: Scene): Pane[] {
  const panes = PANES.map((create) => create(scene));
  return [...panes, helpPane(panes)];
}
