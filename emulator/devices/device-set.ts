import { record, type Shape, type Stateful } from "./state.js";

/** Each device's state under its name: integers, booleans, strings, byte arrays, lists and records. */
export type BoardState = Record<string, unknown>;

/** The devices of a board, saved and restored as one. */
export class DeviceSet {
  private readonly devices: [name: string, device: Stateful][];
  private readonly shape: Shape<BoardState>;

  constructor(devices: Record<string, Stateful>) {
    this.devices = Object.entries(devices);
    this.shape = record(Object.fromEntries(this.devices.map(([name, device]) => [name, device.shape])));
  }

  save(): BoardState {
    return this.shape(Object.fromEntries(this.devices.map(([name, device]) => [name, device.state])), "board");
  }

  /** Throws, and changes nothing, if `state` does not have the shape and ranges of these devices. */
  restore(state: BoardState): void {
    const checked = this.shape(state, "board");
    for (const [name, device] of this.devices) device.state = checked[name];
    for (const [, device] of this.devices) device.restored?.();
  }
}
