/** gdb's ways to name a place in the code: `function`, `file:line`, `line`, `+offset`, `file:function`, `*address`. */
import { type FunctionInfo, matchesFile } from "../../debuginfo/index.js";
import type { VirtualAddress } from "../../emulator/core/types.js";
import type { Image } from "../../recorder/kernel/symbols.js";
import { evaluateAddress, parseExpression } from "../expressions/index.js";
import { required } from "./arguments.js";
import type { CodeLocation } from "./breakpoint.js";
import { CommandError } from "./errors.js";
import { scopeOf } from "./scope.js";
import type { Session } from "./session.js";
import { unenteredCalls } from "./source-position.js";

/** `isMeant` picks, among the inlined calls that begin at the address, the one that the user named. */
function locationAt(
  image: Image | undefined,
  address: VirtualAddress,
  isMeant: (info: FunctionInfo) => boolean = () => false,
): CodeLocation {
  const pc = image?.linkAddress(address) ?? address;
  const stack = image?.debug.inlineStackAt(pc) ?? [];
  const unentered = image ? unenteredCalls(image.debug, pc) : 0;
  const meant = stack.slice(0, unentered).findIndex(isMeant);
  const depth = meant < 0 ? unentered : meant;
  const place = depth === 0 ? image?.debug.statementAt(pc) : image?.debug.framesAt(pc)[depth];
  return {
    address: image?.runAddress(address) ?? address,
    image,
    function: stack[depth]?.name,
    file: place?.file,
    line: place?.line,
    entered: unentered - depth,
  };
}

/** The selected frame's image, then the kernel, then the other programs. */
export function imagesInReach({ cursor, trace }: Session, program?: string): Image[] {
  const { kernel, programs } = trace.symbols;
  const images = [cursor.frame.image, kernel, ...programs].filter((image) => image !== undefined);
  return [...new Set(images)].filter((image) => program === undefined || image === kernel || image.name === program);
}

function atAddress(session: Session, text: string, images: Image[], program: string | undefined): CodeLocation[] {
  const scope = scopeOf(session);
  const named = images.filter(({ name }) => name === program).map(({ debug }) => debug);
  const wider =
    program === undefined ? { ...scope, images: [...scope.images] } : { ...scope, images: named, pc: undefined };
  const inReach = images.filter((image) => image === session.trace.symbols.kernel).map(({ debug }) => debug);
  wider.images.push(...inReach);
  const address = evaluateAddress(parseExpression(required(text, "an address"), wider), wider);
  // Every program has code at the same low addresses. The one in view is meant; with none in view, any.
  const owner = images.find(
    (image) => wider.images.includes(image.debug) && image.hasCodeAt(image.linkAddress(address)),
  );
  return [locationAt(owner, address)];
}

function atLine(images: Image[], file: string, line: number): CodeLocation[] {
  const found = images.flatMap((image) =>
    image.debug.addressesOfLine(file, line).map(({ address, ...place }) => {
      const isMeant = (info: FunctionInfo): boolean => info.callFile !== place.file || info.callLine !== place.line;
      const location = locationAt(image, address, isMeant);
      const isCall = image.debug
        .inlineStackAt(address)
        .some((info) => info.entry === address && info.callFile === place.file && info.callLine === place.line);
      return { ...(isCall ? locationAt(image, address) : location), ...place };
    }),
  );
  if (found.length > 0) return found;
  const isKnown = images.some(({ debug }) => debug.sourceFiles().some(({ path }) => matchesFile(path, file)));
  throw new CommandError(isKnown ? `No line ${line} in file "${file}".` : `No source file named ${file}.`);
}

function atFunction(images: Image[], name: string, file: string | undefined): CodeLocation[] {
  const found = images.flatMap((image) =>
    image.debug
      .functionsNamed(name)
      .filter((info) => file === undefined || matchesFile(info.file ?? "", file))
      .map((info) => locationAt(image, image.debug.addressAfterPrologue(info), (other) => other === info)),
  );
  if (found.length > 0) return found;
  throw new CommandError(`Function "${name}" not defined${file === undefined ? "" : ` in "${file}"`}.`);
}

/** Of all the images that have the place, only the first counts, unless it is a program: they share their libraries. */
function nearest({ trace }: Session, locations: CodeLocation[], program: string | undefined): CodeLocation[] {
  const { kernel } = trace.symbols;
  const inPrograms = locations.filter(({ image }) => image !== kernel);
  const meansKernel = program === undefined ? locations[0].image === kernel : inPrograms.length === 0;
  return meansKernel ? locations.filter(({ image }) => image === kernel) : inPrograms;
}

export function resolveLocation(session: Session, text: string, program?: string): CodeLocation[] {
  const { frame } = session.cursor;
  const images = imagesInReach(session, program);
  if (text === "") return [locationAt(frame.image, frame.pc)];
  if (text.startsWith("*")) return atAddress(session, text.slice(1).trim(), images, program);
  if (/^[+-]?\d+$/.test(text)) {
    const file = session.resume.list?.file ?? frame.file;
    if (file === undefined) throw new CommandError("There is no current source file. Use FILE:LINE.");
    const line = Number(text) + (/^\d/.test(text) ? 0 : (frame.line ?? 0));
    return nearest(session, atLine(images, file, line), program);
  }
  const [, file, rest] = /^(?:['"]?(.+?)['"]?\s*:\s*)?([^:]*)$/s.exec(text) ?? ["", undefined, text];
  const isLine = file !== undefined && /^\d+$/.test(rest);
  return nearest(session, isLine ? atLine(images, file, Number(rest)) : atFunction(images, rest, file), program);
}

/** For completion. */
export function locationNames(session: Session): string[] {
  return imagesInReach(session).flatMap(({ debug }) => [
    ...debug.symbols.filter(({ executable }) => executable).map(({ name }) => name),
    ...debug.sourceFiles().map(({ file }) => `${file}:`),
  ]);
}
