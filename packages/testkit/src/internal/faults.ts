/**
 * The testkit's backend. It records each command, injects the faults that the test asked for, and passes the command to
 * the store. `rules.ts` selects commands for faults, `latency.ts` delays them, and `store.ts` applies them.
 */
import type { Service } from "@effect-memcached/core/Backend"
import * as Command from "@effect-memcached/core/Command"
import * as MemcachedError from "@effect-memcached/core/MemcachedError"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Stream from "effect/Stream"
import type { Failure, Received } from "../TestMemcached.ts"
import type { KeyNames } from "./keyNames.ts"
import { LatencyQueue } from "./latency.ts"
import { type Rule, takeAction } from "./rules.ts"
import { type Outcome, SERVER, type Store } from "./store.ts"

/** True while a `before` effect runs, so that its own commands do not trigger further ones. */
const IsIntercepting = Context.Reference<boolean>("@effect-memcached/testkit/IsIntercepting", {
  defaultValue: () => false
})

type Execution = Effect.Effect<unknown, MemcachedError.MemcachedError>

const injected = (
  reason: MemcachedError.Reason["_tag"],
  command: Command.Keyed | Command.Broadcast,
  hasApplied: boolean
): MemcachedError.MemcachedError =>
  MemcachedError.make(reason, "The test asked for this failure.", {
    server: SERVER,
    mayHaveApplied: hasApplied && Command.isWrite(command),
    idempotent: Command.isIdempotent(command)
  })

export class FaultInjector {
  readonly #store: Store
  readonly #keyNames: KeyNames
  readonly #timeoutMillis: number
  readonly #latencyQueue = new LatencyQueue()
  received: Array<Received> = []
  failures: Array<Rule<Failure>> = []
  interceptions: Array<Rule<Effect.Effect<void>>> = []
  latencyMillis = 0
  isDown = false
  isClosed = false

  constructor(store: Store, keyNames: KeyNames, timeoutMillis: number) {
    this.#keyNames = keyNames
    this.#timeoutMillis = timeoutMillis
    this.#store = store
  }

  readonly execute = ((command: Command.Command): Execution =>
    Effect.suspend((): Execution => {
      // Read now, so that a command sent before the close still applies after its latency.
      const wasClosed = this.isClosed
      const isLocal = command._tag === "Locate" || command._tag === "Health"
      const isSent = !isLocal && !wasClosed && !this.isDown
      const latency = isSent ? this.latencyMillis : 0
      const send = <A>(apply: Effect.Effect<A>): Effect.Effect<A> =>
        isSent ? this.#latencyQueue.send(apply, Math.min(latency, this.#timeoutMillis)) : apply
      const runOrTimeOut = (each: Command.Keyed | Command.Broadcast): Effect.Effect<Outcome> => {
        const run = this.#run(each, wasClosed)
        return latency > this.#timeoutMillis ? Effect.as(run, injected("Timeout", each, true)) : run
      }
      if (command._tag === "Batch") return send(Effect.forEach(command.commands, runOrTimeOut))
      return Effect.flatMap(send(runOrTimeOut(command)), (outcome): Execution => {
        if (!("key" in command)) return Effect.succeed(new Map([[SERVER, outcome]]))
        return outcome._tag === "MemcachedError" ? Effect.fail(outcome) : Effect.succeed(outcome)
      })
    })) as Service["execute"]

  #run(command: Command.Keyed | Command.Broadcast, isClosed: boolean): Effect.Effect<Outcome> {
    return Effect.withFiber((fiber) => {
      if (command._tag === "Locate") return Effect.succeed(this.#store.apply(command))
      const refusal = this.#refusal(isClosed)
      if (refusal !== undefined) return Effect.succeed(refusal)
      if (command._tag === "Health") return Effect.succeed(this.#store.apply(command))
      const interception = fiber.getRef(IsIntercepting)
        ? undefined
        : takeAction(this.interceptions, command, this.#keyNames)
      const before =
        interception === undefined ? Effect.void : Effect.provideService(interception, IsIntercepting, true)
      return Effect.map(before, () => this.#failScanWhenDown(this.#applyOrFail(command)))
    })
  }

  #refusal(isClosed: boolean): MemcachedError.MemcachedError | undefined {
    if (isClosed) return MemcachedError.make("Closed", "The client's scope has closed.", { server: SERVER })
    if (!this.isDown) return undefined
    return MemcachedError.make("ServerDown", "The test has taken the store down.", { server: SERVER })
  }

  /** A scan's keys are streamed after its reply, so the store may go down or close between any two of them. */
  #failScanWhenDown(outcome: Outcome): Outcome {
    if (outcome._tag !== "Scanned") return outcome
    const endings = Stream.mapEffect(Stream.rechunk(outcome.endings, 1), (ending) => {
      const refusal = this.#refusal(this.isClosed)
      return refusal === undefined ? Effect.succeed(ending) : Effect.fail(refusal)
    })
    return { _tag: "Scanned", endings }
  }

  #applyOrFail(command: Received): Outcome {
    this.received.push(command)
    const failure = takeAction(this.failures, command, this.#keyNames)
    if (failure === undefined) return this.#store.apply(command)
    const hasApplied = failure.when === "after"
    if (hasApplied) this.#store.apply(command)
    return injected(failure.reason, command, hasApplied)
  }
}
