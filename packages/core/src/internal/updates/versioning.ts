/** Emulates Twemcache's `Getv` and `Upsert` on any backend, by storing a version in a header before the value. */
import * as Bytes from "effect/Bytes"
import * as Effect from "effect/Effect"
import type { Scope } from "effect/Scope"
import type { CasToken } from "../../CasToken.ts"
import type * as Command from "../../Command.ts"
import { make as makeError, type MemcachedError } from "../../MemcachedError.ts"
import type { Reply } from "../../Reply.ts"
import { answerWith } from "../backend/adapters.ts"
import type { Answer, Outcome } from "../backend/answers.ts"
import { ChildCall } from "../backend/call.ts"
import { ask, attempt, type CommandOrError, type Path, sendBatch } from "../backend/path.ts"
import * as Replies from "../backend/replies.ts"
import { keepingStaleMarks, makeStaleItems } from "../backend/staleMarks.ts"
import { unusable, UnusableItem } from "../backend/unusable.ts"
import { mayFormMarker, unwrap, wrap } from "../formats/versionHeader.ts"
import { notAKey } from "../support/callArguments.ts"
import { PendingWork } from "../support/pendingWork.ts"
import * as Utf8 from "../support/utf8.ts"
import { defaultRetry } from "./attempt.ts"
import { Updates } from "./updates.ts"
import type { EncodedItem } from "./values.ts"
import type { Step } from "./waitingUpdate.ts"

const isCas = (command: Command.Keyed): boolean => command._tag === "Store" && command.token !== undefined

/** The version of the item that has this token, or 0 if there is no such item or it cannot be read. */
const versionOf = (current: Outcome | undefined, token: CasToken | undefined): bigint | MemcachedError => {
  if (current?._tag === "MemcachedError") return current instanceof UnusableItem ? 0n : current
  if (current?._tag !== "Hit" || current.token !== token) return 0n
  const item = unwrap(Utf8.toBytes(current.value))
  return "_tag" in item ? 0n : item.version
}

/** Adds the header. A CAS keeps the version of `current`, the item it replaces, or an older upsert could win later. */
const toStored = (command: Command.Keyed, current?: Outcome): CommandOrError => {
  if (command._tag === "Getv") return { _tag: "Get", key: command.key }
  if (command._tag !== "Store" || command.mode === "append") return command
  const version = versionOf(current, command.token)
  return typeof version === "bigint" ? { ...command, value: wrap(command.value, version) } : version
}

/** Removes the header from a hit. */
const withoutHeader = <A extends Answer>(command: Command.Keyed, answer: A): A | Outcome => {
  if (answer._tag !== "Hit") return answer
  // A value that arrived as a string has no header, since the header's marker is not valid UTF-8.
  if (typeof answer.value === "string" && command._tag !== "Getv") return answer
  const item = unwrap(Utf8.toBytes(answer.value))
  if ("_tag" in item) return unusable(item, answer.token)
  return command._tag === "Getv"
    ? { _tag: "Versioned", flags: answer.flags, ...item, ...(answer.isStale === true && { isStale: true }) }
    : { ...answer, value: item.value }
}

/** Concats that the server cannot do: a prepend would precede the header, and an append could form its marker. */
const needsRewrite = (command: Command.Keyed): boolean =>
  command._tag === "Store" &&
  (command.mode === "prepend" || (command.mode === "append" && mayFormMarker(command.value)))

type ByteStep = (current: EncodedItem | undefined) => ReturnType<Step<Reply>>

/** A filter that answers `Getv` and `Upsert`, and hides the header from all replies. */
export const withVersions = Effect.fnUntraced(function* (next: Path): Effect.fn.Return<Path, never, Scope> {
  const pendingWork = yield* PendingWork.make
  const updates = new Updates()
  // An upsert replaces the value. A rewrite builds on the old one, so a stale item must stay stale.
  const upserts = { name: "upserts", path: next, pendingWork }
  const rewrites = { name: "rewrites", path: keepingStaleMarks(next, makeStaleItems()), pendingWork }
  // The steps here return bytes, so none of them ever receives a `DecodedItem`.
  const update = (keyspace: typeof upserts, key: string, step: ByteStep): Effect.Effect<Reply, MemcachedError> => {
    const settings = { retry: defaultRetry, setsExpiry: keyspace === upserts, acceptsText: false }
    return typeof key === "string"
      ? updates.combine(keyspace, key, settings, step as Step<Reply>)
      : Effect.fail(notAKey(key))
  }

  const upsert = ({ flags, key, lifetime, value, version }: Command.Upsert): Effect.Effect<Reply, MemcachedError> =>
    update(upserts, key, (current) => {
      const item = current && unwrap(Utf8.toBytes(current.value))
      if (item !== undefined && "_tag" in item) return item
      if (item !== undefined && item.version > version) return { result: Replies.exists, next: "keep" }
      return { result: Replies.stored, next: { value: wrap(value, version), flags, lifetime } }
    })

  /** Does an append or a prepend in the client, by CAS. */
  const rewrite = ({ key, mode, value }: Command.Store): Effect.Effect<Reply, MemcachedError> =>
    update(rewrites, key, (current) => {
      if (current === undefined) return { result: Replies.notFound, next: "keep" }
      const { flags, lifetime } = current
      if (lifetime === undefined) {
        return makeError(
          "Unsupported",
          `This ${mode} must rewrite the item, and only the meta protocol tells the TTL to keep. Use \`update\`.`
        )
      }
      const item = unwrap(Utf8.toBytes(current.value))
      if ("_tag" in item) return item
      const parts = mode === "append" ? [item.value, Utf8.toBytes(value)] : [Utf8.toBytes(value), item.value]
      return { result: Replies.stored, next: { value: wrap(Bytes.concat(parts), item.version), flags, lifetime } }
    })

  const compareAndStore = (command: Command.Store): Effect.Effect<Answer> =>
    Effect.flatMap(attempt(next, { _tag: "Gets", key: command.key }), (current) => {
      const stored = toStored(command, current)
      return stored._tag === "MemcachedError" ? Effect.succeed(stored) : ask(next, stored, Effect.succeed)
    })

  /** The client sends upserts and concats singly, never in a batch. */
  const runBatch = Effect.fnUntraced(function* (commands: ReadonlyArray<Command.Keyed>) {
    const reads = commands.filter(isCas).map(({ key }) => ({ _tag: "Gets", key }) as const)
    const casReads = (reads.length > 0 ? yield* sendBatch(next, reads) : []).values()
    const stored = commands.map((command) => toStored(command, isCas(command) ? casReads.next().value : undefined))
    const outcomes = (yield* sendBatch(next, stored)).map((outcome, index) => withoutHeader(commands[index]!, outcome))
    return { _tag: "Batch", outcomes } as const
  })

  return {
    isOpaque: next.isOpaque,
    isUntraced: next.isUntraced,
    submit: (command, call) => {
      if (command._tag === "Batch") return answerWith(call, pendingWork.track(runBatch(command.commands)))
      if (!("key" in command)) return next.submit(command, call)
      if (command._tag === "Upsert") return answerWith(call, upsert(command))
      if (command._tag === "Store" && needsRewrite(command)) return answerWith(call, rewrite(command))
      if (command._tag === "Store" && isCas(command))
        return answerWith(call, pendingWork.track(compareAndStore(command)))
      const childCall = new ChildCall(call.rootCall, (answer, timing) =>
        call.settle(withoutHeader(command, answer), timing)
      )
      next.submit(toStored(command) as Command.Keyed, childCall)
    }
  }
})
