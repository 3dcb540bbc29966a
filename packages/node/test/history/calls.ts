/** Makes random calls on a key, and records them. */
import { type BaseClient, type CasToken, Change, MemcachedError, type Twemcache } from "@effect-memcached/core"
import { Cause, Effect, Exit, Option } from "effect"
import type { dice } from "../../../core/test/support/dice.ts"
import { type Actor, type Answer, type Call, type Entry, type Found, updated } from "./history.ts"

type Op = Exclude<Call["op"], "begin load" | "store load" | "gets">

/**
 * The calls that one key gets. Some mixes take no lease, so that a placeholder can excuse nothing in them. None has
 * both `markStale` and `cas`, because a mark that is put back changes the token at a moment that no call records.
 */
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
    "modify",
    "getOrLoad",
    "getOrLoad",
    "getOrLoadMany"
  ],
  "loaded counter": ["get", "set", "delete", "delete", "incr", "incr", "update", "getOrLoad", "getOrLoadMany"],
  "often absent text": ["delete", "append", "append", "modify", "getOrLoad", "getOrLoadMany"],
  "often absent counter": ["delete", "incr", "incr", "incr", "getOrLoad", "getOrLoadMany"],
  "stale text": [
    "get",
    "set",
    "delete",
    "markStale",
    "markStale",
    "markStale",
    "getOrLoad",
    "getOrLoad",
    "getOrLoadMany"
  ],
  "often stale text": ["get", "get", "markStale", "markStale", "getOrLoad", "getOrLoad"],
  "stale counter": ["get", "set", "delete", "incr", "update", "markStale", "markStale", "getOrLoad", "getOrLoadMany"],
  "loaded versions": ["getv", "delete", "delete", "update", "upsert", "getOrLoad", "getOrLoad", "getOrLoadMany"]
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

const READS: ReadonlyArray<Call["op"]> = ["get", "gets", "getv", "getOrLoad", "getOrLoadMany"]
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

// A fault that the call hid would excuse any load, so it has to report them.
const LOAD_OPTIONS = { maxWait: "20 millis", onCacheError: "fail" } as const

/** Whether one `getOrLoadMany` can ask for both keys. */
export const canBatch = (a: Key, b: Key): boolean =>
  a.mix.endsWith("versions") === b.mix.endsWith("versions") &&
  [a, b].every(({ mix }) => mixes[mix].some((op) => op === "getOrLoadMany"))

/**
 * One call on `key`, or the two of a CAS. A batch also asks for the `others`. One call in twelve is interrupted if it
 * takes more than a moment.
 */
export const callOnce = (
  actor: Process,
  key: Key,
  others: ReadonlyArray<Key>,
  { below, pick }: ReturnType<typeof dice>,
  chosen?: Op
): Effect.Effect<unknown> => {
  const { mix, name } = key
  const client = mix.endsWith("versions") ? actor.twemcache : actor.base
  const isCounter = mix.endsWith("counter")
  const id = key.fresh()
  const value = isCounter ? String(id * 1000) : `v${id}`

  const recordOn = <A>(target: Key, call: Call, effect: Effect.Effect<A, unknown>, toAnswer: (result: A) => Answer) =>
    Effect.suspend(() => {
      const start = target.now()
      return Effect.onExit(effect, (exit) =>
        Effect.sync(() => {
          const outcome = toOutcome(call, Exit.map(exit, toAnswer))
          target.history.push({ actor, call, start, end: target.now(), outcome })
        })
      )
    })

  const record = <A extends Answer>(call: Call, effect: Effect.Effect<A, unknown>) =>
    recordOn(key, call, effect, (answer) => answer)

  const loader = (millis: number, fails: boolean, leftOut?: Key) =>
    Effect.fnUntraced(function* (targets: ReadonlyArray<Key>) {
      const loads = targets.map((target) => {
        const value = target.mix.endsWith("counter") ? String(target.fresh() * 1000) : `loaded${target.fresh()}`
        return { target, load: { actor, value, isLeftOut: target === leftOut } }
      })
      const note = (op: "begin load" | "store load", outcome: Entry["outcome"]): void => {
        for (const { load, target } of loads) {
          const start = target.now()
          target.history.push({ actor, call: { op, load }, start, end: start, outcome })
        }
      }
      note("begin load", { answer: true })
      yield* Effect.sleep(millis)
      if (fails) return yield* Effect.fail(LOAD_FAILED)
      note("store load", { doubt: "unseen" })
      return new Map(loads.flatMap(({ load, target }) => (load.isLeftOut ? [] : [[target.name, load.value] as const])))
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
      case "markStale":
        return actor.hasLeases ? record({ op }, client.markStale(name)) : make("get")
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
        const initial = mix.startsWith("often absent") ? undefined : pick([undefined, id * 1000])
        return record({ op, delta: id, initial }, read(client.incr(name, id, { initial }), String))
      }
      case "update": {
        const by = isCounter ? id : `+${id}`
        return record(
          { op, by },
          client.update(name, (current) => updated(Option.getOrUndefined(current), by))
        )
      }
      case "modify": {
        const by = isCounter ? id : `+${id}`
        const modify = client.modify(name, (current) => {
          const next = Option.isSome(current) ? updated(current.value, by) : null
          return Effect.succeed([next, next === null ? Change.keep : Change.write(next)] as const)
        })
        return record({ op, by }, modify)
      }
      case "upsert": {
        const version = below(10)
        return record({ op, value, version }, actor.twemcache.upsert(name, value, version))
      }
      case "getOrLoad": {
        const load = Effect.map(loader(below(8), below(10) === 0)([key]), (values) => values.get(name)!)
        return record({ op }, client.getOrLoad(name, load, LOAD_OPTIONS))
      }
      case "getOrLoadMany": {
        const targets = new Map([key, ...others].map((target) => [target.name, target]))
        const load = loader(below(8), below(10) === 0, below(4) === 0 ? pick([key, ...others]) : undefined)
        let batch: Effect.Effect<ReadonlyMap<string, string>, unknown> = client.getOrLoadMany(
          [...targets.keys()],
          (names) => load(names.map((each) => targets.get(each)!)),
          LOAD_OPTIONS
        )
        for (const target of targets.values())
          batch = recordOn(target, { op }, batch, (values) => values.get(target.name) ?? null)
        return batch
      }
    }
  }

  const call = make(chosen ?? pick(mixes[mix]))
  // The pause keeps a client that is cut off from filling the history with failures.
  return Effect.catch(below(12) === 0 ? Effect.timeoutOption(call, below(3)) : call, () => Effect.sleep(10))
}
