import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import * as Predicate from "effect/Predicate"
import type { Service } from "../../Backend.ts"
import type { Client } from "../../BaseClient.ts"
import * as CasResult from "../../CasResult.ts"
import { isCasToken } from "../../CasToken.ts"
import type { Codec } from "../../Codec.ts"
import type * as Command from "../../Command.ts"
import * as MemcachedError from "../../MemcachedError.ts"
import type * as Reply from "../../Reply.ts"
import { storeOver } from "../cas/loop.ts"
import { caller } from "../direct.ts"
import { ITEM_OVERHEAD, MAX_KEY_BYTES, SMALLEST_ITEM_SIZE } from "../limits.ts"
import { failCounted } from "../metrics.ts"
import { checkToken, invalid } from "../options.ts"
import * as Replies from "../replies.ts"
import type { StoreOptions } from "../shapes.ts"
import * as Utf8 from "../utf8.ts"
import { inSlices, SLICE_COMMANDS } from "./batches.ts"
import { toDraft } from "./values.ts"

type Failure = MemcachedError.MemcachedError
type StoreReply = Reply.To<Command.Store>

const exists = CasResult.Exists()
const notFound = CasResult.NotFound()

const toCasResult = (reply: StoreReply): CasResult.CasResult => {
  if (reply._tag === "Stored") return { _tag: "Stored", token: Option.fromUndefinedOr(reply.token) }
  return reply._tag === "Exists" ? exists : notFound
}

const isStored = (reply: StoreReply): boolean => reply._tag === "Stored"

const toStore = <A>(
  codec: Codec<A>,
  key: string,
  value: A,
  options: StoreOptions | undefined,
  when: StoreOptions["when"],
  returnToken: boolean
): Command.Store | Failure => {
  const mode = when === "absent" ? "add" : when === "present" ? "replace" : "set"
  const token = when === "absent" || when === "present" ? undefined : when
  if (token !== undefined && !isCasToken(token)) return invalid("when", '"absent", "present" or a CasToken', token)
  if (options?.when !== undefined && options.when !== when) {
    return MemcachedError.make("InvalidArgument", "`when` is an option of `store` and `storeMany` only.")
  }
  const draft = toDraft(codec, value, options)
  if ("_tag" in draft) return draft
  return {
    _tag: "Store",
    key,
    value: draft.value,
    flags: draft.flags,
    lifetime: draft.lifetime,
    mode,
    token,
    returnToken
  }
}

/** Finishes an add that only a lease placeholder refused: it takes the placeholder's place. */
const overPlaceholder = (
  backend: Service,
  add: Command.Store,
  reply: StoreReply,
  tries = 3
): Effect.Effect<StoreReply, Failure> => {
  if (reply._tag !== "Exists" || reply.placeholder === undefined) return Effect.succeed(reply)
  if (tries === 0) return failCounted(MemcachedError.make("Contended", "Leases on this key kept coming and going."))
  return Effect.flatMap(backend.execute(storeOver(add.key, reply.placeholder, add, add.returnToken)), (second) =>
    second._tag === "Stored"
      ? Effect.succeed(second)
      : Effect.flatMap(backend.execute(add), (third) => overPlaceholder(backend, add, third, tries - 1))
  )
}

export const store = (backend: Service, command: Command.Store | Failure): Effect.Effect<StoreReply, Failure> => {
  if (command._tag === "MemcachedError") return failCounted(command)
  const call = backend.execute(command)
  return command.mode === "add" ? Effect.flatMap(call, (reply) => overPlaceholder(backend, command, reply)) : call
}

/** What was joined to a lease placeholder is a fragment, which must not stay to be read as the value. */
const tryJoin = (backend: Service, command: Command.Store): Effect.Effect<StoreReply, Failure> =>
  Effect.flatMap(backend.execute(command), (reply) =>
    reply._tag === "Stored" && reply.ontoPlaceholder === true
      ? Effect.as(backend.execute({ _tag: "Delete", key: command.key, token: undefined }), Replies.notFound)
      : Effect.succeed(reply)
  )

/** memcached answers a join whose result is too large as it answers a miss, so a look at the item must tell which it was. */
const join = Effect.fnUntraced(function* (backend: Service, command: Command.Store) {
  if (isStored(yield* tryJoin(backend, command))) return true
  const item = yield* backend.execute({ _tag: "Get", key: command.key })
  const size = item._tag === "Hit" ? item.value.length + Utf8.byteLength(command.value) : 0
  if (size <= SMALLEST_ITEM_SIZE - ITEM_OVERHEAD - MAX_KEY_BYTES) return false
  // The item may have been created in between.
  if (isStored(yield* tryJoin(backend, command))) return true
  const message = `The joined value would have ${size} bytes, which the server has no room for. Raise memcached's -I, and \`maxItemSize\` with it.`
  return yield* failCounted(MemcachedError.make("ValueTooLarge", message))
})

type Entry<A> = { readonly key: string; readonly value: A } & StoreOptions

const storeMany = <A>(
  backend: Service,
  codec: Codec<A>,
  entries: Iterable<Entry<A>>
): ReturnType<Client<A>["storeMany"]> => {
  const list = Predicate.isIterable(entries) ? Array.from(entries) : [undefined]
  if (!list.every((entry) => Predicate.isObject(entry)))
    return failCounted(invalid("entries", "an iterable of { key, value }", entries))
  const encode = (entry: Entry<A>): Command.Store | Failure =>
    toStore(codec, entry.key, entry.value, entry, entry.when, true)
  // Encoding everything now would hold the event loop for a very large batch.
  const firstSlice = (list as Array<Entry<A>>).slice(0, SLICE_COMMANDS).map(encode)

  return Effect.gen(function* () {
    const results = new Map<string, CasResult.CasResult>()
    const failures = new Map<string, Failure>()
    const commands = new Map<Entry<A>, Command.Store>()
    const refused: Array<readonly [Command.Store, StoreReply]> = []
    const record = (key: string, outcome: StoreReply | Failure): void => {
      // Of several entries for one key the last one answers, but a failure is never hidden.
      if (outcome._tag === "MemcachedError") {
        results.delete(key)
        failures.set(key, outcome)
      } else if (!failures.has(key)) results.set(key, toCasResult(outcome))
    }
    yield* inSlices(
      backend,
      list as Array<Entry<A>>,
      (entry, index) => {
        const command = firstSlice[index] ?? encode(entry)
        if (command._tag === "Store" && command.mode === "add") commands.set(entry, command)
        return command
      },
      (entry, outcome) => {
        record(entry.key, outcome)
        if (outcome._tag === "Exists" && outcome.placeholder !== undefined)
          refused.push([commands.get(entry)!, outcome])
      }
    )
    const finish = ([add, reply]: (typeof refused)[number]) =>
      Effect.map(Replies.toOutcome(overPlaceholder(backend, add, reply)), (outcome) => record(add.key, outcome))
    yield* Effect.forEach(refused, finish, { concurrency: SLICE_COMMANDS, discard: true })
    return { results, failures }
  })
}

type Methods = "set" | "store" | "storeMany" | "add" | "replace" | "checkAndSet" | "append" | "prepend"

export const writeMethods = <A>(backend: Service, codec: Codec<A>): Pick<Client<A>, Methods> => {
  const set = caller<Command.Store, void>(backend, () => Effect.void)

  const conditional =
    (when: "absent" | "present"): Client<A>["add"] =>
    (key, value, options) =>
      Effect.map(store(backend, toStore(codec, key, value, options, when, false)), isStored)

  const joining =
    (mode: "append" | "prepend"): Client<A>["append"] =>
    (key, value) => {
      if (codec?.joinable !== true) {
        return failCounted(
          MemcachedError.make(
            "Unsupported",
            `This codec's values cannot be joined, so ${mode} would corrupt the item. Use \`update\`.`
          )
        )
      }
      const command = toStore(codec, key, value, undefined, undefined, false)
      return command._tag === "MemcachedError" ? failCounted(command) : join(backend, { ...command, mode })
    }

  return {
    set: (key, value, options) => {
      const command = toStore(codec, key, value, options, undefined, false)
      return command._tag === "MemcachedError" ? failCounted(command) : set(command)
    },
    store: (key, value, options) =>
      Effect.map(store(backend, toStore(codec, key, value, options, options?.when, true)), toCasResult),
    storeMany: (entries, ...surplus) =>
      Predicate.isObject(surplus.at(0))
        ? failCounted(MemcachedError.make("InvalidArgument", "Give the options of `storeMany` on each entry."))
        : storeMany(backend, codec, entries),
    add: conditional("absent"),
    replace: conditional("present"),
    checkAndSet: (key, value, token, options) =>
      Effect.map(store(backend, checkToken(token) ?? toStore(codec, key, value, options, token, true)), toCasResult),
    append: joining("append"),
    prepend: joining("prepend")
  }
}
