/** Makes random calls on a key, and records them. */
import { type BaseClient, type CasToken, MemcachedError, type Twemcache } from "@effect-memcached/core"
import { Cause, Effect, Exit, Option } from "effect"
import type { dice } from "../../../core/test/dice.ts"
import { type Actor, type Answer, type Call, type Entry, type Found, updated } from "./history.ts"

type Op = Exclude<Call["op"], "begin load" | "store load" | "gets">

/** The calls that one key gets. Half the mixes take no lease, so that a placeholder can excuse nothing in them. */
export const mixes = {
  text: ["get", "get", "set", "add", "replace", "cas", "delete", "append", "update", "update"],
  counter: ["get", "set", "add", "cas", "delete", "incr", "incr", "update"],
  versions: ["getv", "set", "cas", "delete", "delete", "append", "update", "upsert", "upsert", "upsert", "upsert"],
  "loaded text": [
    "get",
    "set",
    "add",
    "replace",
    "cas",
    "delete",
    "delete",
    "append",
    "update",
    "getOrLoad",
    "getOrLoad",
    "getOrLoad"
  ],
  "loaded counter": ["get", "set", "delete", "delete", "incr", "incr", "update", "getOrLoad", "getOrLoad"],
  "loaded versions": ["getv", "delete", "delete", "update", "upsert", "getOrLoad", "getOrLoad", "getOrLoad"]
} satisfies Record<string, ReadonlyArray<Op>>

export type Mix = keyof typeof mixes

export interface Process extends Actor {
  readonly base: BaseClient.Client<string>
  readonly twemcache: Twemcache.TwemcacheClient<string>
}

export class Key {
  readonly name: string
  readonly mix: Mix
  readonly history: Array<Entry> = []
  /** The callers that are at work on it. */
  callers = 0
  #moments = 0
  #values = 0

  constructor(name: string, mix: Mix) {
    this.name = name
    this.mix = mix
  }

  now(): number {
    return ++this.#moments
  }

  /** A number that the key has not been given before. */
  fresh(): number {
    return ++this.#values
  }
}

const READS: ReadonlyArray<Call["op"]> = ["get", "gets", "getv", "getOrLoad"]
const EXPECTED = ["ConnectionFailed", "Timeout", "ServerDown", "Contended", "NotNumeric"]
const LOAD_FAILED = "the load failed"

const toOutcome = (call: Call, exit: Exit.Exit<Answer, unknown>): Entry["outcome"] => {
  if (Exit.isSuccess(exit)) return { answer: exit.value }
  // What a `getOrLoad` may have stored is the loader's to record.
  const unanswered = (why: string, mayHaveApplied: boolean) =>
    mayHaveApplied && !READS.includes(call.op) ? { doubt: why } : { failure: why }
  if (Cause.hasInterruptsOnly(exit.cause)) return unanswered("interrupted", true)
  const error = Cause.squash(exit.cause)
  if (error === LOAD_FAILED) return { failure: LOAD_FAILED }
  if (!MemcachedError.isMemcachedError(error) || !EXPECTED.includes(error.reason._tag)) throw error
  return unanswered(error.reason._tag, error.mayHaveApplied)
}

/** One call, or the two of a CAS. One in twelve is interrupted if it takes more than a moment. */
export const callOnce = (
  actor: Process,
  key: Key,
  { below, pick }: ReturnType<typeof dice>
): Effect.Effect<unknown> => {
  const { history, mix, name } = key
  const client = mix.endsWith("versions") ? actor.twemcache : actor.base
  const isCounter = mix.endsWith("counter")
  const id = key.fresh()
  const value = isCounter ? String(id * 1000) : `v${id}`

  const record = <A extends Answer>(call: Call, effect: Effect.Effect<A, unknown>): Effect.Effect<A, unknown> =>
    Effect.suspend(() => {
      const start = key.now()
      return Effect.onExit(effect, (exit) =>
        Effect.sync(() => history.push({ actor, call, start, end: key.now(), outcome: toOutcome(call, exit) }))
      )
    })

  const loader = (millis: number, fails: boolean) =>
    Effect.gen(function* () {
      const load = { actor, value: isCounter ? String(key.fresh() * 1000) : `loaded${key.fresh()}` }
      const note = (op: "begin load" | "store load", outcome: Entry["outcome"]): void => {
        const start = key.now()
        history.push({ actor, call: { op, load }, start, end: start, outcome })
      }
      note("begin load", { answer: true })
      yield* Effect.sleep(millis)
      if (fails) return yield* Effect.fail(LOAD_FAILED)
      note("store load", { doubt: "unseen" })
      return load.value
    })

  const read = <A>(effect: Effect.Effect<Option.Option<A>, unknown>, shape: (found: A) => Answer) =>
    Effect.map(effect, Option.match({ onNone: () => null, onSome: shape }))

  const make = (op: Op): Effect.Effect<unknown, unknown> => {
    switch (op) {
      case "get":
        return record({ op }, read(client.get(name), String))
      case "getv":
        return record(
          { op },
          read(actor.twemcache.getv(name), (item) => ({ value: item.value, version: Number(item.version) }))
        )
      case "set":
        return record({ op, value }, Effect.as(client.set(name, value), true))
      case "add":
      case "replace":
        return record({ op, value }, client[op](name, value))
      case "append":
        return record({ op, value: `+${id}` }, client.append(name, `+${id}`))
      case "delete":
        return record({ op }, client.delete(name))
      case "cas":
        return Effect.gen(function* () {
          const gets = read(client.gets(name), (item) => ({ value: item.value, token: item.token }))
          const found = (yield* record({ op: "gets" }, gets)) as Found | null
          if (found === null) return
          const token = found.token as CasToken.CasToken
          const cas = Effect.map(client.checkAndSet(name, value, token), ({ _tag }) => _tag)
          yield* record({ op, value, token, sawLease: found.value === "" }, cas)
        })
      case "incr": {
        const initial = pick([undefined, id * 1000])
        return record({ op, delta: id, initial }, read(client.incr(name, id, { initial }), String))
      }
      case "update": {
        const by = isCounter ? id : `+${id}`
        return record(
          { op, by },
          client.update(name, (current) => updated(Option.getOrUndefined(current), by))
        )
      }
      case "upsert": {
        const version = below(10)
        return record({ op, value, version }, actor.twemcache.upsert(name, value, version))
      }
      case "getOrLoad":
        // A fault that the call hid would excuse any load, so it has to report them.
        return record(
          { op },
          client.getOrLoad(name, loader(below(8), below(10) === 0), { maxWait: "20 millis", onCacheError: "fail" })
        )
    }
  }

  const call = make(pick(mixes[mix]))
  // The pause keeps a client that is cut off from filling the history with failures.
  return Effect.catch(below(12) === 0 ? Effect.timeoutOption(call, below(3)) : call, () => Effect.sleep(10))
}
