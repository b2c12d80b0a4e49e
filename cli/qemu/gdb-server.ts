/** gdb looks at the run through a timeline of the growing trace. The recording goes on only when gdb needs more of it. */
import type { Listener } from "../../replay/gdb/listener.js";
import { LiveTarget } from "../../replay/gdb/live-target.js";
import { monitorOf } from "../../replay/gdb/monitor.js";
import { type Monitor, Stub } from "../../replay/gdb/stub.js";
import { Timeline } from "../../replay/timeline.js";
import type { Trace } from "../../replay/trace.js";
import type { Supervisor } from "./supervisor.js";

export class GdbServer {
  private timeline: Timeline | undefined;
  private target: LiveTarget | undefined;
  private monitor: Monitor | undefined;
  private wasRunning = false;

  constructor(
    private readonly listener: Listener,
    private readonly supervisor: Supervisor,
    private readonly openTrace: () => Trace,
    private readonly tell: (text: string) => void,
  ) {}

  /** Resolves when gdb says `kill`. As in QEMU, connecting stops the machine, and `detach` lets it go. */
  serve(): Promise<void> {
    return this.listener.serveUntilKilled(
      () => this.attach(),
      (how) => {
        if (how === "detached" || (how === "disconnected" && (this.target?.wasCutOff ?? this.wasRunning)))
          this.supervisor.runFreely();
      },
    );
  }

  /** A trace that has a reader has to be copied when it is finished. */
  close(): void {
    this.listener.close();
    this.timeline?.trace.close();
  }

  private async attach(): Promise<Stub> {
    const { supervisor } = this;
    this.wasRunning = supervisor.isRunningFreely;
    await supervisor.hold();
    this.timeline?.catchUp();
    this.timeline ??= new Timeline(this.openTrace());
    const { timeline } = this;
    if (this.wasRunning) timeline.seek(timeline.end);
    this.target = new LiveTarget(timeline, supervisor, () =>
      this.tell("gdb cannot change registers or memory here, because the run is being recorded"),
    );
    const monitor: Monitor = async (...request) => {
      this.monitor ??= monitorOf(new (await import("../../replay/debugger/index.js")).Debugger(timeline));
      return this.monitor(...request).finally(() => supervisor.reveal(timeline.step));
    };
    return new Stub(timeline, monitor, this.target);
  }
}
