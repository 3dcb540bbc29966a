/** What the seeded tests on real servers share: named faults, and the rule for how long a run lasts. */
import { Effect } from "effect"
import type { dice } from "../../../core/test/support/dice.ts"
import type { ServerProcess } from "./processes.ts"
import type { startProxy } from "./proxy.ts"

/** `freeze` and `kill` need the server, and every other fault the proxy. */
export interface FaultTarget {
  readonly proxy?: Awaited<ReturnType<typeof startProxy>>
  readonly server?: ServerProcess
}

/** Upper bounds. The dice choose each fault's own figures below them. */
export interface FaultLimits {
  /** How long a fault lasts. */
  readonly holdMillis: number
  /** How late `delay` makes a reply. */
  readonly delayMillis: number
  /** The size of the pieces that `split` makes of a reply. */
  readonly pieceBytes: number
}

type Dice = ReturnType<typeof dice>
type Heal = () => unknown

/** Starts a fault, and gives the function that ends it. */
type Start = (target: FaultTarget, chance: Dice, limits: FaultLimits) => Heal | Promise<Heal>

const MAX_LAG_MILLIS = 20
const MAX_RETRANSMIT_MILLIS = 100

const setOnProxy = ({ proxy }: FaultTarget, faults: Partial<NonNullable<FaultTarget["proxy"]>["faults"]>): Heal => {
  Object.assign(proxy!.faults, faults)
  return () => {
    // TCP never delivers what comes after a gap, so a connection that has lost bytes must not go on.
    if (faults.request ?? faults.reply) proxy!.cut()
    proxy!.heal()
  }
}

const starts = {
  cut: ({ proxy }) => (proxy!.cut(), () => {}),
  "cut inside a reply": (target, { below }) =>
    setOnProxy(target, { reply: (chunk, cut) => (cut(), chunk.subarray(0, below(chunk.length))) }),
  /** Too short to cause a timeout. */
  lag: (target, { below }) => setOnProxy(target, { delayMillis: 1 + below(MAX_LAG_MILLIS) }),
  delay: (target, { below }, limits) => setOnProxy(target, { delayMillis: below(limits.delayMillis) }),
  split: (target, { below }, limits) => setOnProxy(target, { pieceBytes: 1 + below(limits.pieceBytes) }),
  throttle: (target, { below }) => setOnProxy(target, { bytesPerSecond: 1000 + below(1_000_000) }),
  "swallow requests": (target) => setOnProxy(target, { request: () => undefined }),
  "swallow replies": (target) => setOnProxy(target, { reply: () => undefined }),
  partition: ({ proxy }, { below }) => {
    const reconnect = proxy!.partition()
    return () => reconnect(below(MAX_RETRANSMIT_MILLIS))
  },
  freeze: ({ server }) => (server!.freeze(), server!.thaw),
  /** The server restarts on the same port. It has lost every item, and hands out old tokens again. */
  kill: async ({ server }) => (await server!.stop(), server!.start)
} satisfies Record<string, Start>

export type Fault = keyof typeof starts

/** Starts the fault, holds it for a while, and heals it, also if interrupted. It needs the live clock. */
export const holdFault = (fault: Fault, target: FaultTarget, chance: Dice, limits: FaultLimits): Effect.Effect<void> =>
  Effect.acquireUseRelease(
    Effect.promise(async (): Promise<Heal> => starts[fault](target, chance, limits)),
    () => Effect.sleep(chance.below(limits.holdMillis)),
    (heal) => Effect.promise(async () => heal())
  )

const MAX_OVERTIME_MILLIS = 40_000

/** A run of `millis` from now. A busy machine gets little done in that time, so the run goes on while `needsMore`. */
export const startRun = (millis: number, needsMore: () => boolean) => {
  const endsAt = performance.now() + millis
  return { endsAt, isRunning: (): boolean => performance.now() < endsAt + (needsMore() ? MAX_OVERTIME_MILLIS : 0) }
}
