import * as Bytes from "effect/Bytes"
import * as Effect from "effect/Effect"
import type { Service } from "../../Backend.ts"
import type * as Command from "../../Command.ts"
import * as MemcachedError from "../../MemcachedError.ts"
import type { Reply } from "../../Reply.ts"
import * as Replies from "../backend/replies.ts"
import { executeEach, fromFunction } from "../filters/filter.ts"
import { mayFormMarker, unwrap, wrap } from "../formats/versionHeader.ts"
import * as Utf8 from "../support/utf8.ts"
import { defaultRetry } from "./loop.ts"
import { Updates } from "./updates.ts"

type Failure = MemcachedError.MemcachedError

const isCas = (command: Command.Keyed): command is Command.Store =>
  command._tag === "Store" && command.token !== undefined

/** `current` is what a CAS is about to replace. Its version stays, or an older upsert could win afterwards. */
const toStored = (command: Command.Keyed, current?: Replies.Outcome): Command.Keyed | Failure => {
  if (command._tag === "Getv") return { _tag: "Get", key: command.key }
  if (command._tag !== "Store" || command.mode === "append") return command
  if (current?._tag === "MemcachedError") return current
  const item = current?._tag === "Hit" && current.token === command.token ? unwrap(current.value) : { version: 0n }
  return "_tag" in item ? item : { ...command, value: wrap(command.value, item.version) }
}

const toBare = (command: Command.Keyed, outcome: Replies.Outcome): Replies.Outcome => {
  if (outcome._tag !== "Hit") return outcome
  const item = unwrap(outcome.value)
  if ("_tag" in item) return item
  return command._tag === "Getv"
    ? { _tag: "Versioned", flags: outcome.flags, ...item }
    : { ...outcome, value: item.value }
}

/** Gives any backend `Getv` and `Upsert`, by keeping the version in a header that no reply shows. */
export const withVersions = (backend: Service): Service => {
  const updates = new Updates(backend)

  const upsert = ({ flags, key, lifetime, value, version }: Command.Upsert): Effect.Effect<Reply, Failure> =>
    updates.apply<Reply>(key, defaultRetry, (current) => {
      const item = current === undefined ? { version } : unwrap(current.value)
      if ("_tag" in item) return item
      if (item.version > version) return { result: Replies.exists, next: "keep" }
      return { result: Replies.stored, next: { value: wrap(value, version), flags, lifetime } }
    })

  /** A join that the server would make across the header. */
  const rewrite = ({ key, mode, value }: Command.Store): Effect.Effect<Reply, Failure> =>
    updates.apply<Reply>(key, defaultRetry, (current) => {
      if (current === undefined) return { result: Replies.notFound, next: "keep" }
      const { flags, lifetime } = current
      if (lifetime === undefined) {
        return MemcachedError.make(
          "Unsupported",
          `This ${mode} must rewrite the item, and only the meta protocol tells the TTL to keep. Use \`update\`.`
        )
      }
      const item = unwrap(current.value)
      if ("_tag" in item) return item
      const parts = mode === "append" ? [item.value, Utf8.toBytes(value)] : [Utf8.toBytes(value), item.value]
      return { result: Replies.stored, next: { value: wrap(Bytes.concat(parts), item.version), flags, lifetime } }
    })

  const executeAll = Effect.fnUntraced(function* (commands: ReadonlyArray<Command.Keyed>) {
    const reads = commands.filter(isCas).map(({ key }) => ({ _tag: "Gets", key }) as const)
    const currents = (reads.length > 0 ? yield* executeEach(backend, reads) : []).values()
    const stored = commands.map((command) => toStored(command, isCas(command) ? currents.next().value : undefined))
    return (yield* executeEach(backend, stored)).map((outcome, index) => toBare(commands[index]!, outcome))
  })

  const executeOne = (command: Command.Keyed, current?: Reply): Effect.Effect<Reply, Failure> => {
    const stored = toStored(command, current)
    if (stored._tag === "MemcachedError") return Effect.fail(stored)
    return Effect.flatMap(backend.execute(stored), (reply) => Replies.toEffect(toBare(command, reply)))
  }

  return fromFunction((command) => {
    if (command._tag === "Batch") return executeAll(command.commands)
    if (!("key" in command)) return backend.execute(command)
    if (command._tag === "Upsert") return upsert(command)
    if (command._tag !== "Store") return executeOne(command)
    if (command.mode === "prepend" || (command.mode === "append" && mayFormMarker(command.value)))
      return rewrite(command)
    if (command.token === undefined) return executeOne(command)
    return Effect.flatMap(backend.execute({ _tag: "Gets", key: command.key }), (current) =>
      executeOne(command, current)
    )
  })
}
