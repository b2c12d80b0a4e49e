import type { Explanation } from "../analyzer/finding.js";
import type { Debugger } from "../replay/debugger/index.js";
import { Controller } from "./controller.js";
import { Terminal } from "./terminal.js";
import { wantsColor } from "./theme.js";

export interface TuiOptions {
  /** The interface opens wherever its cursor is. */
  debugger: Debugger;
  explanation: Explanation;
}

/** React picks its build as it loads, and the development one is several times slower. */
async function loadInk() {
  process.env.NODE_ENV = "production";
  // With this set, Ink looks for React's developer tools.
  delete process.env.DEV;
  const [{ render }, { createElement }, { Screen }] = await Promise.all([
    import("ink"),
    import("react"),
    import("./screen.js"),
  ]);
  return { render, createElement, Screen };
}

/** Runs the interface on the process's terminal until the user quits. The terminal is restored however it ends. */
export async function runTui(options: TuiOptions): Promise<void> {
  const { render, createElement, Screen } = await loadInk();
  const terminal = new Terminal(process.stdin, process.stdout);
  const hasColor = wantsColor(process.env);
  // In debug mode Ink hands over every frame whole and at once, also where the variable CI is set.
  const ink = render(null, { stdout: terminal.frames, debug: true, patchConsole: false, isScreenReaderEnabled: false });
  try {
    const controller: Controller = new Controller(options, terminal.size, () =>
      ink.rerender(createElement(Screen, { controller, hasColor })),
    );
    terminal.open(controller);
    controller.draw();
    await Promise.race([controller.finished, ink.waitUntilExit()]);
  } finally {
    terminal.close();
    ink.unmount();
  }
}
