/** Descriptors, known by their shape: an array in a process's record, of pointers to things that point to an object. */
import { resolveType, type Type } from "../../debuginfo/index.js";
import { PAGE_SIZE, type VirtualAddress } from "../../emulator/core/types.js";
import type { Inquiry } from "../detector.js";
import { type Member, rosterOf } from "./roster.js";
import type { Sleep } from "./sleep.js";

const MAX_DESCRIPTORS = 1024;

interface Field {
  name?: string;
  offset: number;
  type: Type;
}

export interface Descriptor {
  holder: Member;
  index: number;
  /** Its place in the array, and what that points to. */
  slot: VirtualAddress;
  handle: VirtualAddress;
  /** The length of the array. */
  slots: number;
  /** Those of a handle, and the one that leads on to the object. */
  members: readonly Field[];
  linkOffset: number;
}

function membersOf(type: Type | undefined): readonly Field[] {
  const resolved = type && resolveType(type);
  return resolved?.kind === "struct" ? resolved.members : [];
}

function targetOf(type: Type): Type | undefined {
  const resolved = resolveType(type);
  return resolved.kind === "pointer" ? resolveType(resolved.target) : undefined;
}

function recordType({ trace }: Inquiry): Type | undefined {
  const [name, ...path] = trace.kernel.layout?.definition.processes.split(".") ?? [];
  let type = name === undefined ? undefined : trace.symbols.kernel?.debug.globalNamed(name)?.type;
  for (const step of path) type = membersOf(type).find((member) => member.name === step)?.type;
  const table = type && resolveType(type);
  return table?.kind === "array" ? table.element : undefined;
}

/** The descriptors that lead to the object which starts at or shortly before an address. */
function descriptorsTo(inquiry: Inquiry, address: VirtualAddress): Descriptor[] {
  const { timeline, trace } = inquiry;
  timeline.seek(timeline.end);
  const size = trace.arch.elf.addressBytes;
  const pointerAt = (at: VirtualAddress): number => timeline.view().readNumber(at, size) ?? 0;
  return membersOf(recordType(inquiry)).flatMap(({ offset, type }) => {
    const array = resolveType(type);
    if (array.kind !== "array") return [];
    const members = membersOf(targetOf(array.element));
    const links = members.filter((link) => targetOf(link.type));
    // A type that is only declared where the array is has no size there.
    const linkFrom = (handle: VirtualAddress): Field | undefined =>
      links.find((link) => {
        const within = address - pointerAt(handle + link.offset);
        return within >= 0 && within < (targetOf(link.type)?.size || PAGE_SIZE);
      });
    const slots = links.length > 0 ? Math.min(array.length ?? 0, MAX_DESCRIPTORS) : 0;
    return inquiry.shared(rosterOf).members.flatMap((holder) =>
      Array.from({ length: slots }, (_, index): Descriptor[] => {
        const slot = (holder.home ?? holder.record) + offset + index * size;
        const handle = pointerAt(slot);
        const link = handle === 0 ? undefined : linkFrom(handle);
        return link ? [{ holder, index, slot, slots, handle, members, linkOffset: link.offset }] : [];
      }).flat(),
    );
  });
}

/** The descriptor that a sleeper's system call was given, if that leads to what it sleeps on. */
export function ownDescriptor(inquiry: Inquiry, { member, asleep }: Sleep): Descriptor | undefined {
  const used = inquiry.trace.syscallAt(member.pid, asleep.step)?.arg0;
  const all = member.channel ? descriptorsTo(inquiry, member.channel) : [];
  return all.find(({ holder, index }) => holder === member && index === used);
}

/** For a sleeper in a call on a descriptor: the other ways into the object that it waits on. Undefined for any other. */
export function otherEnds(inquiry: Inquiry, sleep: Sleep): Descriptor[] | undefined {
  const own = ownDescriptor(inquiry, sleep);
  return own && descriptorsTo(inquiry, sleep.member.channel ?? 0).filter(({ handle }) => handle !== own.handle);
}
