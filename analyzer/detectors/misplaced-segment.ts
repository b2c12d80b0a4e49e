/** A segment of the kernel that was not loaded where its code expects it. */

import { wrapped } from "../../arch/addresses.js";
import { hex } from "../../base/numbers.js";
import type { Segment } from "../../debuginfo/index.js";
import { compose, listed, say } from "../compose.js";
import type { Detection, Inquiry } from "../detector.js";
import { siteAt } from "../sites.js";

/** Some kernels link a boot segment low on purpose, so only one that fails before its first process is judged. */
export async function misplacedSegment({ trace, timeline, failures }: Inquiry): Promise<Detection[]> {
  const image = trace.symbols.kernel?.debug;
  const failure = failures.at(-1);
  if (
    !image ||
    !failure ||
    failure.kind === "limit" ||
    failure.kind === "failed" ||
    trace.get("SELECT 1 FROM traps WHERE mode = 'user'")
  )
    return [];
  const [text] = image.segments.filter(({ executable }) => executable).sort((a, b) => b.bytes.length - a.bytes.length);
  const view = timeline.view();
  const offsetOf = (segment: Segment): number => wrapped(trace.arch, segment.virtualAddress - segment.physicalAddress);
  const expectedAt = ({ virtualAddress }: Segment): number => wrapped(trace.arch, virtualAddress - offsetOf(text));
  const segment =
    text &&
    image.segments.find(
      (other) => other.bytes.length > 0 && offsetOf(other) !== offsetOf(text) && view.isRam(expectedAt(other)),
    );
  if (!segment) return [];
  const { virtualAddress, physicalAddress, memorySize } = segment;
  const sections = image.elf.sections
    .filter(({ address, size }) => size > 0 && address >= virtualAddress && address < virtualAddress + memorySize)
    .map(({ name }) => name);
  const name = `The segment ${sections.length > 0 ? `with ${listed(sections)}` : `at ${hex(virtualAddress)}`}`;
  const where = `${hex(physicalAddress)}${view.isRam(physicalAddress) ? "" : ", outside RAM"}`;
  const detail =
    `${name} is linked at ${hex(virtualAddress)}. The code is loaded ${hex(offsetOf(text))} below where it is linked, ` +
    `so it expects this segment at physical ${hex(expectedAt(segment))}. It was loaded at ${where}.`;
  const outline = {
    summary: `${name} loads at physical ${hex(physicalAddress)} instead of ${hex(expectedAt(segment))}.`,
    hint:
      "Compare VirtAddr and PhysAddr in `readelf -l kernel`, and mend the linker script: look for a wrong AT(), or for " +
      "a section before this one that the linker does not load, such as one with only BYTE(0) in it.",
    address: virtualAddress,
    pid: null,
    process: null,
  };
  return [
    { ...compose({ kind: "bad-image", ...outline }, [say("cause", siteAt(timeline, 0), detail)]), explains: [failure] },
  ];
}
