/** Processes that stand still: the root of who waits for whom. */
import { compose, say } from "../compose.js";
import type { Diagnosis, Scene } from "../diagnosis.js";
import { finalLoops } from "../evidence/final-loops.js";
import { programOf } from "../evidence/names.js";
import type { Root } from "../waits/root.js";
import { rootAmongReady, rootAmongSleepers } from "../waits/roots.js";

function diagnosisOf(
  { inquiry: { trace }, symptom }: Scene,
  root: Root | undefined,
  end: string,
): Diagnosis | undefined {
  if (!root) return undefined;
  const { story, certainty, ...outline } = root;
  const process = programOf(trace, root.pid, trace.steps);
  const finding = compose({ ...outline, process }, [...story, say("symptom", symptom.site, end)]);
  return { finding: { ...finding, access: finding.access ?? finding.cause }, certainty };
}

/** While others still run: a sleep that has a fault of its own. */
export async function faultySleep(scene: Scene): Promise<Diagnosis | undefined> {
  return diagnosisOf(scene, await rootAmongSleepers(scene.inquiry, false), scene.symptom.text);
}

/** What holds up a run whatever else goes on in it. */
export async function standstill(scene: Scene): Promise<Diagnosis | undefined> {
  const { inquiry, failure, symptom } = scene;
  if (failure.kind !== "hang" && failure.kind !== "limit") return undefined;
  const starved = diagnosisOf(scene, await rootAmongReady(inquiry, failure.kind === "hang"), symptom.text);
  return starved ?? (failure.kind === "limit" ? faultySleep(scene) : undefined);
}

export async function sleeper(scene: Scene): Promise<Diagnosis | undefined> {
  const { inquiry, failure } = scene;
  if (failure.kind !== "hang" || inquiry.shared(finalLoops).length > 0) return undefined;
  return diagnosisOf(scene, await rootAmongSleepers(inquiry, true), "The CPUs have nothing left to run.");
}
