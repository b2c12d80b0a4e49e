// The keyboard controller (Intel 8042 as in the IBM PS/2) and the keyboard behind it.

import { Unsupported, type u8 } from "../../core/types.js";
import type { Bus, IrqLine } from "../../devices/bus.js";
import type { Clock } from "../../devices/clock.js";
import { byte, flag, integer, list, oneOf, record, type Stateful } from "../../devices/state.js";
import { TypedInput } from "../../devices/typed-input.js";
import type { BoardHost } from "../../devices/wiring.js";
import { requireA20 } from "./chipset.js";
import { inSet2 } from "./scan-codes.js";

const DATA_PORT = 0x60;
const STATUS_COMMAND_PORT = 0x64;

const STATUS_OUTPUT_FULL = 0x01;
const STATUS_SYSTEM = 0x04;
const STATUS_LAST_WAS_COMMAND = 0x08;
const STATUS_UNLOCKED = 0x10;
const CONFIG_INTERRUPT = 0x01;
const CONFIG_KEYBOARD_OFF = 0x10;
const CONFIG_MOUSE_OFF = 0x20;
const CONFIG_TRANSLATE = 0x40;
const OUTPUT_NOT_RESET = 0x01;
const OUTPUT_A20 = 0x02;
const OUTPUT_PORT_IDLE = 0xcf;
const INPUT_PORT_UNLOCKED = 0x80;

const READ_CONFIG = 0x20;
const WRITE_CONFIG = 0x60;
const DISABLE_MOUSE = 0xa7;
const ENABLE_MOUSE = 0xa8;
const TEST_MOUSE_PORT = 0xa9;
const SELF_TEST = 0xaa;
const TEST_KEYBOARD_PORT = 0xab;
const DISABLE_KEYBOARD = 0xad;
const ENABLE_KEYBOARD = 0xae;
const READ_INPUT_PORT = 0xc0;
const READ_OUTPUT_PORT = 0xd0;
const WRITE_OUTPUT_PORT = 0xd1;
const WRITE_OUTPUT_BUFFER = 0xd2;
const WRITE_MOUSE_BUFFER = 0xd3;
const WRITE_TO_MOUSE = 0xd4;
const DISABLE_A20 = 0xdd;
const ENABLE_A20 = 0xdf;
/** This command and those above pulse the output lines whose bits are clear. */
const PULSE_OUTPUT = 0xf0;
const SELF_TEST_PASSED = 0x55;
const PORT_TEST_PASSED = 0x00;

const KEYBOARD_SET_LEDS = 0xed;
const KEYBOARD_ECHO = 0xee;
const KEYBOARD_SCAN_CODE_SET = 0xf0;
const KEYBOARD_IDENTIFY = 0xf2;
const KEYBOARD_SET_REPEAT = 0xf3;
const KEYBOARD_ENABLE = 0xf4;
const KEYBOARD_DISABLE = 0xf5;
const KEYBOARD_DEFAULTS = 0xf6;
/** These say which keys repeat and which report their release, in set 3 only. */
const KEYBOARD_SET_ALL_KEYS = [0xf7, 0xf8, 0xf9, 0xfa];
const KEYBOARD_SET_SOME_KEYS = [0xfb, 0xfc, 0xfd];
const KEYBOARD_RESET = 0xff;
const FIRST_KEYBOARD_COMMAND = KEYBOARD_SET_LEDS;
const ACKNOWLEDGE = 0xfa;
const RESEND = 0xfe;
const RESET_PASSED = 0xaa;
const KEYBOARD_ID = [0xab, 0x83];
const KEYBOARD_ID_TRANSLATED = [0xab, 0x41];
const SET_NUMBERS_TRANSLATED = [0x43, 0x41, 0x3f];
const DEFAULT_SET = 2;
const MAX_REPLIES = 16;
const NO_KEY = -1;

const KEYBOARD_STATE = record({
  config: byte,
  lastWasCommand: flag,
  /** What the next byte written to the data port is. */
  expects: oneOf("keyboardCommand", "config", "outputPort", "outputBuffer", "setting", "scanCodeSet"),
  /** Answers to commands and the rest of a scan code, which are read before a waiting key. */
  replies: list(byte, 0, MAX_REPLIES),
  key: integer(NO_KEY, 0xff),
  lastRead: byte,
  scanning: flag,
  scanCodeSet: integer(1, SET_NUMBERS_TRANSLATED.length),
  irqHigh: flag,
});
type KeyboardState = ReturnType<typeof KEYBOARD_STATE>;

export class Keyboard implements Stateful<KeyboardState> {
  readonly shape = KEYBOARD_STATE;
  state: KeyboardState = {
    config: CONFIG_TRANSLATE | CONFIG_MOUSE_OFF | CONFIG_INTERRUPT,
    lastWasCommand: true,
    expects: "keyboardCommand",
    replies: [],
    key: NO_KEY,
    lastRead: ACKNOWLEDGE,
    scanning: true,
    scanCodeSet: DEFAULT_SET,
    irqHigh: false,
  };
  /** Scan codes of set 1. */
  readonly input: TypedInput;

  constructor(
    bus: Bus,
    clock: Clock,
    private readonly irq: IrqLine,
    private readonly host: Pick<BoardHost, "powerOff">,
  ) {
    this.input = new TypedInput(clock, {
      hasRoom: () => !this.hasOutput() && this.state.scanning && !(this.state.config & CONFIG_KEYBOARD_OFF),
      receive: (value) => {
        this.state.key = value;
        this.setIrq(true);
      },
    });
    bus.attachPorts(DATA_PORT, 1, {
      read: () => this.readData(),
      write: (_port, value) => {
        this.writeData(value);
        this.state.lastWasCommand = false;
        this.update();
      },
    });
    bus.attachPorts(STATUS_COMMAND_PORT, 1, {
      read: () =>
        STATUS_SYSTEM |
        STATUS_UNLOCKED |
        (this.state.lastWasCommand ? STATUS_LAST_WAS_COMMAND : 0) |
        (this.hasOutput() ? STATUS_OUTPUT_FULL : 0),
      write: (_port, value) => {
        this.state.expects = this.controllerCommand(value) ?? "keyboardCommand";
        this.state.lastWasCommand = true;
        this.update();
      },
    });
  }

  private hasOutput(): boolean {
    return this.state.replies.length > 0 || this.state.key !== NO_KEY;
  }

  private translates(): boolean {
    return (this.state.config & CONFIG_TRANSLATE) !== 0;
  }

  /** Translation turns set 2 into set 1. */
  private codesOf(key: u8): u8[] {
    const set = this.state.scanCodeSet;
    if (set === DEFAULT_SET) return this.translates() ? [key] : inSet2(key);
    if (set === 1 && !this.translates()) return [key];
    throw new Unsupported(
      `keyboard scan codes of set ${set}${this.translates() ? ", translated," : ""} are unsupported`,
    );
  }

  private readData(): u8 {
    const state = this.state;
    if (state.replies.length === 0 && state.key !== NO_KEY) {
      state.replies = this.codesOf(state.key);
      state.key = NO_KEY;
    }
    state.lastRead = state.replies.shift() ?? state.lastRead;
    // Each byte has its own edge.
    this.setIrq(false);
    this.update();
    return state.lastRead;
  }

  /** Returns what the command's data byte is, if it takes one. */
  private controllerCommand(command: u8): KeyboardState["expects"] | undefined {
    const state = this.state;
    switch (command) {
      case WRITE_CONFIG:
        return "config";
      case WRITE_OUTPUT_PORT:
        return "outputPort";
      case WRITE_OUTPUT_BUFFER:
        return "outputBuffer";
      case READ_CONFIG:
        this.reply(state.config);
        break;
      case DISABLE_MOUSE:
        state.config |= CONFIG_MOUSE_OFF;
        break;
      case ENABLE_MOUSE:
        state.config &= ~CONFIG_MOUSE_OFF;
        break;
      case DISABLE_KEYBOARD:
        state.config |= CONFIG_KEYBOARD_OFF;
        break;
      case ENABLE_KEYBOARD:
        state.config &= ~CONFIG_KEYBOARD_OFF;
        break;
      case SELF_TEST:
        this.reply(SELF_TEST_PASSED);
        break;
      case TEST_MOUSE_PORT:
      case TEST_KEYBOARD_PORT:
        this.reply(PORT_TEST_PASSED);
        break;
      case READ_INPUT_PORT:
        this.reply(INPUT_PORT_UNLOCKED);
        break;
      case READ_OUTPUT_PORT:
        this.reply(OUTPUT_PORT_IDLE);
        break;
      case DISABLE_A20:
      case ENABLE_A20:
        requireA20(command === ENABLE_A20);
        break;
      case WRITE_MOUSE_BUFFER:
      case WRITE_TO_MOUSE:
        throw new Unsupported("the PS/2 mouse is unsupported");
      default:
        if (command < PULSE_OUTPUT) {
          throw new Unsupported(`keyboard controller command 0x${command.toString(16)} is unsupported`);
        }
        if (!(command & OUTPUT_NOT_RESET)) this.host.powerOff("reset");
    }
    return undefined;
  }

  private writeData(value: u8): void {
    const state = this.state;
    const interrupts = state.expects === "setting" && value >= FIRST_KEYBOARD_COMMAND;
    switch (interrupts ? "keyboardCommand" : state.expects) {
      case "keyboardCommand":
        state.expects = this.keyboardCommand(value) ?? "keyboardCommand";
        // The controller has to release the keyboard's clock line to send to it.
        state.config &= ~CONFIG_KEYBOARD_OFF;
        return;
      case "config":
        state.config = value;
        break;
      case "outputPort":
        if (value & OUTPUT_NOT_RESET) requireA20((value & OUTPUT_A20) !== 0);
        else this.host.powerOff("reset");
        break;
      case "outputBuffer":
        this.reply(value);
        break;
      case "setting":
        this.reply(ACKNOWLEDGE);
        break;
      case "scanCodeSet":
        this.chooseScanCodeSet(value);
        break;
    }
    state.expects = "keyboardCommand";
  }

  /** Returns what the command's argument is, if it takes one. */
  private keyboardCommand(command: u8): KeyboardState["expects"] | undefined {
    switch (command) {
      case KEYBOARD_SET_LEDS:
      case KEYBOARD_SET_REPEAT:
        this.reply(ACKNOWLEDGE);
        return "setting";
      case KEYBOARD_SCAN_CODE_SET:
        this.reply(ACKNOWLEDGE);
        return "scanCodeSet";
      case KEYBOARD_ECHO:
        this.reply(KEYBOARD_ECHO);
        break;
      case KEYBOARD_IDENTIFY:
        this.reply(ACKNOWLEDGE, ...(this.translates() ? KEYBOARD_ID_TRANSLATED : KEYBOARD_ID));
        break;
      case KEYBOARD_ENABLE:
      case KEYBOARD_DISABLE:
      case KEYBOARD_DEFAULTS:
        this.state.scanning = command !== KEYBOARD_DISABLE;
        if (command !== KEYBOARD_ENABLE) this.state.scanCodeSet = DEFAULT_SET;
        this.reply(ACKNOWLEDGE);
        break;
      case KEYBOARD_RESET:
        this.state.scanning = true;
        this.state.scanCodeSet = DEFAULT_SET;
        this.reply(ACKNOWLEDGE, RESET_PASSED);
        break;
      default:
        if (KEYBOARD_SET_SOME_KEYS.includes(command)) {
          throw new Unsupported(`keyboard command 0x${command.toString(16)}, for scan code set 3, is unsupported`);
        }
        this.reply(KEYBOARD_SET_ALL_KEYS.includes(command) ? ACKNOWLEDGE : RESEND);
    }
    return undefined;
  }

  /** Zero asks which set is in use. */
  private chooseScanCodeSet(set: u8): void {
    const current = this.state.scanCodeSet;
    if (set === 0) this.reply(ACKNOWLEDGE, this.translates() ? SET_NUMBERS_TRANSLATED[current - 1] : current);
    else if (set > SET_NUMBERS_TRANSLATED.length) this.reply(RESEND);
    else {
      this.state.scanCodeSet = set;
      this.reply(ACKNOWLEDGE);
    }
  }

  private reply(...values: u8[]): void {
    if (this.state.replies.length + values.length <= MAX_REPLIES) this.state.replies.push(...values);
  }

  private update(): void {
    this.setIrq(this.hasOutput());
    this.input.resume();
  }

  private setIrq(wanted: boolean): void {
    const high = wanted && (this.state.config & CONFIG_INTERRUPT) !== 0;
    if (high === this.state.irqHigh) return;
    this.state.irqHigh = high;
    this.irq(high);
  }
}
