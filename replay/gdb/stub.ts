/** What each packet of gdb's remote protocol means for a recording. */
import { addressIn, addressLimit } from "../../arch/addresses.js";
import { hex as hexNumber } from "../../base/numbers.js";
import { PAGE_SIZE, type VirtualAddress } from "../../emulator/core/types.js";
import { inertText } from "../inert-text.js";
import { readFor } from "../roots.js";
import type { WatchRange } from "../stop-condition.js";
import type { Timeline } from "../timeline.js";
import type { Dialect, Layout } from "./dialect.js";
import { dialectOf } from "./dialects/index.js";
import { Focus } from "./focus.js";
import { escapeBinary, hexByte, hexOf, MAX_PACKET_SIZE } from "./packets.js";
import type { Direction } from "./single-step.js";
import { type Points, type Stop, Target } from "./target.js";
import type { ThreadId } from "./threads.js";

/** Runs one of Faultline's own commands, about a CPU, and returns what to print. It may move the timeline. */
export type Monitor = (line: string, cpu: number, signal: AbortSignal) => Promise<string>;

/** What a packet may do to the connection that it came on. */
export interface Link {
  /** Aborted by Ctrl-C, and when gdb goes away. */
  readonly signal: AbortSignal;
  /** Whether a Ctrl-C has come since this was last asked. */
  takeInterrupt(): boolean;
  /** Sends a packet ahead of the reply. */
  send(data: string): void;
  /** These take effect after the reply. */
  stopAcknowledging(): void;
  close(how: "detached" | "killed"): void;
}

/** Undefined for a packet that has no reply. */
type Reply = string | undefined;
type Handler = (fields: string[], link: Link) => Reply | Promise<Reply>;

const OK = "OK";
const UNSUPPORTED = "";
export const MALFORMED = "E16";
const BAD_ADDRESS = "E0e";
const NO_SUCH_THREAD = "E03";
const NO_SUCH_ANNEX = "E00";
const NO_ROOM = "E1c";
const READ_ONLY = "E.A recording cannot be changed";
const SIGINT = 2;
const SIGTRAP = 5;
const MAX_POINTS = 4096;
const MAX_WATCHED_BYTES = 1 << 22;
/** Hex and escapes can double the size of data. */
const MAX_DATA_BYTES = MAX_PACKET_SIZE / 2 - 1;
/** Often enough that gdb, which waits two seconds for a packet, keeps waiting for a long `monitor` command. */
const KEEP_ALIVE_MS = 500;

const FEATURES = [
  `PacketSize=${MAX_PACKET_SIZE.toString(16)}`,
  ...["QStartNoAckMode", "qXfer:features:read", "qXfer:threads:read"].map((name) => `${name}+`),
  ...["ReverseStep", "ReverseContinue", "swbreak", "hwbreak", "vContSupported"].map((name) => `${name}+`),
].join(";");
/** Every gdb offers this, and other clients do not. */
const GDB_FEATURE = "qRelocInsn+";
const SOFTWARE_BREAKPOINT = "0";
const WATCH_TYPES: Record<string, WatchRange["on"] | undefined> = { 2: "write", 3: "read", 4: "access" };
const WATCH_REASONS = { write: "watch", read: "rwatch", access: "awatch" };

const NUMBER = "([0-9a-fA-F]{1,16})";
const THREAD = "(-1|[0-9a-fA-F]{1,8})";
const SIGNAL = "[0-9a-fA-F]{2}";
const ACTION = new RegExp(`^([cs]|[CS]${SIGNAL})(?::${THREAD})?$`);

function hex(digits: string): number {
  return Number.parseInt(digits, 16);
}

/** A part of a document, as `qXfer` reads it. */
function partOf(document: string, offset: string, length: string): string {
  const end = hex(offset) + Math.min(hex(length), MAX_DATA_BYTES);
  const bytes = Buffer.from(document);
  return (end < bytes.length ? "m" : "l") + escapeBinary(bytes.subarray(hex(offset), end));
}

/** One gdb's view of a timeline. */
export class Stub {
  private readonly dialect: Dialect;
  /** By type, address and length, so that inserting one twice does no harm. */
  private readonly points = new Map<string, { type: string; address: VirtualAddress; length: number }>();
  private clientFeatures: string[] = [];
  private layout: Layout = "built-in";
  private readonly focus: Focus;
  private lastStop: Stop;
  /** The thread for registers and memory, and the only one that `c`, `s`, `bc` and `bs` resume, if there is one. */
  private selected: ThreadId;
  private resumed: ThreadId | undefined;

  /** Each packet's name, the form of the rest, and its meaning. */
  private readonly packets: [name: string, rest: string, handle: Handler][] = [
    ["?", "", () => this.stopReply()],
    ["qSupported", "(?::(.*))?", ([features = ""]) => this.negotiate(features)],
    ["QStartNoAckMode", "", (_, link) => link.stopAcknowledging() ?? OK],
    ["qAttached", "(?::.*)?", () => "1"],
    ["qXfer:features:read", `:([^:]*):${NUMBER},${NUMBER}`, (fields) => this.readFeatures(fields)],
    ["qXfer:threads:read", `::${NUMBER},${NUMBER}`, (fields) => this.readThreads(fields)],
    ["qfThreadInfo", "", () => this.listThreads()],
    ["qsThreadInfo", "", () => "l"],
    ["qThreadExtraInfo", `,${THREAD}`, ([id]) => this.describeThread(hex(id))],
    ["qC", "", () => `QC${this.selected.toString(16)}`],
    ["qRcmd", ",((?:[0-9a-fA-F]{2})*)", ([line], link) => this.runMonitor(line, link)],
    ["H", `([gc])${THREAD}`, (fields) => this.selectThread(fields)],
    ["T", THREAD, ([id]) => this.checkAlive(hex(id))],
    ["g", "", () => this.dialect.encodeRegisters(this.view, this.layout).join("")],
    ["p", NUMBER, ([number]) => this.dialect.encodeRegister(this.view, this.layout, hex(number)) ?? MALFORMED],
    ["m", `${NUMBER},${NUMBER}`, ([address, length]) => this.readMemory(this.addressOf(address), hex(length))],
    ...["G", "P", "M", "X"].map((name): [string, string, Handler] => [name, ".*", () => this.refuse()]),
    ["Z", `(\\d+),${NUMBER},${NUMBER}`, (fields) => this.setPoint(fields, true)],
    ["z", `(\\d+),${NUMBER},${NUMBER}`, (fields) => this.setPoint(fields, false)],
    ["vCont?", "", () => "vCont;c;C;s;S"],
    ["vCont", ";(.+)", ([actions], link) => this.resumeEach(actions, link)],
    // An address to resume at would change the pc. A signal means nothing to a CPU.
    ["c", `${NUMBER}?`, ([at], link) => (at ? this.refuse() : this.run("forward", link))],
    ["C", `${SIGNAL}(?:;${NUMBER})?`, ([at], link) => (at ? this.refuse() : this.run("forward", link))],
    ["s", `${NUMBER}?`, ([at], link) => (at ? this.refuse() : this.step("forward", link))],
    ["S", `${SIGNAL}(?:;${NUMBER})?`, ([at], link) => (at ? this.refuse() : this.step("forward", link))],
    ["bc", "", (_, link) => this.run("backward", link)],
    ["bs", "", (_, link) => this.step("backward", link)],
    ["D", `(?:;${NUMBER})?`, (_, link) => link.close("detached") ?? OK],
    ["vKill", `;${NUMBER}`, (_, link) => link.close("killed") ?? OK],
    ["k", "", (_, link) => link.close("killed") ?? undefined],
  ];

  constructor(
    private readonly timeline: Timeline,
    private readonly monitor?: Monitor,
    private readonly target: Target = new Target(timeline),
  ) {
    this.dialect = dialectOf(timeline.trace.arch);
    this.selected = this.target.threads.on(this.target.leadingCpu);
    this.focus = new Focus(this.selected, timeline.trace.settings.cpus);
    this.lastStop = { kind: "stepped", thread: this.selected };
  }

  async answer(data: string, link: Link): Promise<Reply> {
    // A name of one letter is followed directly by its fields; a longer one ends at a separator.
    const isNamed = (name: string): boolean =>
      data.startsWith(name) && (name.length === 1 || /^[:;,]?$/.test(data.charAt(name.length)));
    const packet = this.packets.find(([name]) => isNamed(name));
    if (!packet) return UNSUPPORTED;
    const [name, rest, handle] = packet;
    const fields = new RegExp(`^${rest}$`, "s").exec(data.slice(name.length));
    return fields ? handle(fields.slice(1), link) : MALFORMED;
  }

  private get view() {
    return this.timeline.view(this.target.threads.cpuOf(this.selected));
  }

  private refuse(): string {
    this.target.noteRefusal();
    return READ_ONLY;
  }

  private negotiate(features: string): string {
    this.clientFeatures = features.split(";");
    return FEATURES;
  }

  private readFeatures([annex, offset, length]: string[]): string {
    if (annex !== "target.xml") return NO_SUCH_ANNEX;
    this.layout = "described";
    return partOf(this.dialect.description, offset, length);
  }

  /** gdb refreshes its threads whenever it shows a stop. */
  private readThreads([offset, length]: string[]): string {
    this.target.noteStopShown();
    this.focus.listed();
    return partOf(this.target.threads.describe(), offset, length);
  }

  private listThreads(): string {
    this.target.noteStopShown();
    if (this.clientFeatures.includes(GDB_FEATURE)) this.focus.listed();
    return `m${this.target.threads.ids.map((id) => id.toString(16)).join(",")}`;
  }

  private describeThread(id: number): string {
    const { threads } = this.target;
    const thread = id > 0 ? id : this.selected;
    return threads.ids.includes(thread)
      ? hexOf(`CPU ${threads.cpuOf(thread)}, ${threads.activity(thread)}`)
      : NO_SUCH_THREAD;
  }

  private checkAlive(thread: ThreadId): string {
    if (thread <= 0) return OK;
    if (!this.target.threads.ids.includes(thread)) return NO_SUCH_THREAD;
    this.focus.askedAbout(thread);
    return OK;
  }

  private selectThread([operation, id]: string[]): string {
    // Zero is any thread, and -1 is all of them.
    const thread = hex(id) > 0 ? hex(id) : undefined;
    if (thread && !this.target.threads.ids.includes(thread)) return NO_SUCH_THREAD;
    if (operation === "c") this.resumed = thread;
    else this.selected = thread ?? this.selected;
    if (operation === "g" && thread) this.focus.selected(thread);
    return OK;
  }

  /** One that is too wide for the machine stays beyond its limit. */
  private addressOf(digits: string): VirtualAddress {
    const { arch } = this.timeline.trace;
    return digits.length > 2 * arch.elf.addressBytes ? hex(digits) : addressIn(arch, BigInt(`0x${digits}`));
  }

  /** As much as is mapped, from the start. */
  private readMemory(address: VirtualAddress, length: number): string {
    const {
      view,
      timeline: { trace },
    } = this;
    const end = Math.min(address + Math.min(length, MAX_DATA_BYTES), addressLimit(trace.arch));
    let reply = "";
    for (let at = address; at < end; ) {
      const bytes = readFor(
        trace,
        view,
        view.mode,
        at,
        Math.min(end - at, (Math.floor(at / PAGE_SIZE) + 1) * PAGE_SIZE - at),
      );
      if (!bytes) break;
      reply += hexOf(bytes);
      at += bytes.length;
    }
    return reply || BAD_ADDRESS;
  }

  private setPoint([type, digits, kind]: string[], insert: boolean): string {
    if (!/^[0-4]$/.test(type)) return UNSUPPORTED;
    const address = this.addressOf(digits);
    const length = WATCH_TYPES[type] ? hex(kind) : 1;
    if (length === 0 || address + length > addressLimit(this.timeline.trace.arch)) return BAD_ADDRESS;
    const key = `${type},${address},${length}`;
    this.points.delete(key);
    if (!insert) return OK;
    const watched = [...this.points.values()].reduce((total, point) => total + point.length, length);
    if (this.points.size >= MAX_POINTS || watched > MAX_WATCHED_BYTES) return NO_ROOM;
    this.points.set(key, { type, address, length });
    return OK;
  }

  private get inserted(): Points {
    const breakpoints = new Set<VirtualAddress>();
    const watches: WatchRange[] = [];
    for (const { type, address, length } of this.points.values()) {
      const on = WATCH_TYPES[type];
      if (on) watches.push({ space: "virtual", address, length, on });
      else breakpoints.add(address);
    }
    return { breakpoints, watches };
  }

  /** The recording decides which CPUs run, so what matters is whether some thread is to step, and which may stop. */
  private resumeEach(list: string, link: Link): Reply | Promise<Reply> {
    const actions = list.split(";").map((action) => ACTION.exec(action));
    if (!actions.every((action) => action !== null)) return MALFORMED;
    const { ids } = this.target.threads;
    if (actions.some(([, , id = "0"]) => hex(id) > 0 && !ids.includes(hex(id)))) return NO_SUCH_THREAD;
    const actionOf = (thread: ThreadId): string =>
      actions.find(([, , id = "0"]) => hex(id) <= 0 || hex(id) === thread)?.[1] ?? "";
    const thread = [this.focus.thread, ...ids].find((id) => /^s/i.test(actionOf(id)));
    return thread ? this.step("forward", link, thread) : this.run("forward", link, ids.filter(actionOf));
  }

  private step(direction: Direction, link: Link, thread = this.resumed ?? this.focus.thread): Promise<string> {
    return this.resume(thread, link, () => this.target.step(thread, direction, this.inserted, link.signal));
  }

  private run(
    direction: Direction,
    link: Link,
    resumed = this.resumed ? [this.resumed] : this.target.threads.ids,
  ): Promise<string> {
    const thread = resumed.includes(this.focus.thread) ? this.focus.thread : resumed[0];
    const say = (text: string): void => this.print(text, link);
    return this.resume(thread, link, () =>
      this.target.run(thread, resumed, direction, this.inserted, link.signal, say),
    );
  }

  /** A Ctrl-C that came too late to stop one move stops the next. Otherwise it could not end a long series of steps. */
  private async resume(thread: ThreadId, link: Link, move: () => Promise<Stop>): Promise<string> {
    const stop: Stop = link.takeInterrupt() ? { kind: "interrupted", thread } : await move();
    if (stop.kind === "interrupted") link.takeInterrupt();
    this.lastStop = stop;
    this.selected = stop.thread;
    this.focus.stoppedIn(stop.thread);
    return this.stopReply();
  }

  private stopReply(): string {
    const stop = this.lastStop;
    const signal = hexByte(stop.kind === "interrupted" ? SIGINT : SIGTRAP);
    return `T${signal}${this.reasonFor(stop)}thread:${stop.thread.toString(16)};`;
  }

  private reasonFor(stop: Stop): string {
    if (stop.kind === "watch") return `${WATCH_REASONS[stop.on]}:${hexNumber(stop.address).slice(2)};`;
    if (stop.kind === "end-of-history") return `replaylog:${stop.direction === "forward" ? "end" : "begin"};`;
    if (stop.kind !== "breakpoint") return "";
    const reason = this.points.has(`${SOFTWARE_BREAKPOINT},${stop.address},1`) ? "swbreak" : "hwbreak";
    return this.clientFeatures.includes(`${reason}+`) ? `${reason}:;` : "";
  }

  private async runMonitor(line: string, link: Link): Promise<string> {
    if (!this.monitor) return UNSUPPORTED;
    const { target, timeline } = this;
    const { thread } = this.focus;
    const before = timeline.step;
    const keepAlive = setInterval(() => link.send(`O${hexByte(0)}`), KEEP_ALIVE_MS);
    try {
      const command = Buffer.from(line, "hex").toString();
      this.print(await this.monitor(command, target.threads.cpuOf(thread), link.signal), link);
    } finally {
      clearInterval(keepAlive);
      if (link.signal.aborted) link.takeInterrupt();
    }
    if (timeline.step !== before) {
      // gdb cannot be told to change threads here, so its thread goes to where the action is.
      target.threads.move(thread, target.leadingCpu);
      this.lastStop = { kind: "stepped", thread };
    }
    return OK;
  }

  private print(text: string, link: Link): void {
    const bytes = Buffer.from(inertText(text));
    for (let at = 0; at < bytes.length; at += MAX_DATA_BYTES) {
      link.send(`O${hexOf(bytes.subarray(at, at + MAX_DATA_BYTES))}`);
    }
  }
}
