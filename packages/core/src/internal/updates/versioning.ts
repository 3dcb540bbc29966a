import * as Bytes from "effect/Bytes"
import * as Effect from "effect/Effect"
import type { Scope } from "effect/Scope"
import type { CasToken } from "../../CasToken.ts"
import type * as Command from "../../Command.ts"
import * as MemcachedError from "../../MemcachedError.ts"
import type { Reply } from "../../Reply.ts"
import { answerWith } from "../backend/adapters.ts"
import type { Answer, Outcome } from "../backend/answers.ts"
import { ChildCall } from "../backend/call.ts"
import { ask, attempt, type CommandOrError, type Path, sendEach } from "../backend/path.ts"
import * as Replies from "../backend/replies.ts"
import { keepingStaleMarks, makeStaleItems } from "../backend/staleMarks.ts"
import { unreadable, unreadableToken } from "../backend/unreadable.ts"
import { mayFormMarker, unwrap, wrap } from "../formats/versionHeader.ts"
import { notAKey } from "../support/callArguments.ts"
import { PendingWork } from "../support/pendingWork.ts"
import * as Utf8 from "../support/utf8.ts"
import { defaultRetry } from "./attempt.ts"
import { Updates } from "./updates.ts"
import type { EncodedItem } from "./values.ts"
import type { Step } from "./waitingUpdate.ts"

type Failure = MemcachedError.MemcachedError

const isCas = (command: Command.Keyed): boolean => command._tag === "Store" && command.token !== undefined

/** The version of the item that has the token. One that cannot be read has none to keep. */
const versionOf = (current: Outcome | undefined, token: CasToken | undefined): bigint | Failure => {
  if (current?._tag === "MemcachedError") return unreadableToken(current) === undefined ? current : 0n
  if (current?._tag !== "Hit" || current.token !== token) return 0n
  const item = unwrap(Utf8.toBytes(current.value))
  return "_tag" in item ? 0n : item.version
}

/** `current` is what a CAS is about to replace. Its version stays, or an older upsert could win afterwards. */
const toStored = (command: Command.Keyed, current?: Outcome): CommandOrError => {
  if (command._tag === "Getv") return { _tag: "Get", key: command.key }
  if (command._tag !== "Store" || command.mode === "append") return command
  const version = versionOf(current, command.token)
  return typeof version === "bigint" ? { ...command, value: wrap(command.value, version) } : version
}

const toBare = <A extends Answer>(command: Command.Keyed, answer: A): A | Outcome => {
  if (answer._tag !== "Hit") return answer
  // Text has no header, as the marker is not UTF-8.
  if (typeof answer.value === "string" && command._tag !== "Getv") return answer
  const item = unwrap(Utf8.toBytes(answer.value))
  if ("_tag" in item) return unreadable(item, answer.token)
  return command._tag === "Getv"
    ? { _tag: "Versioned", flags: answer.flags, ...item }
    : { ...answer, value: item.value }
}

const isRewritten = (command: Command.Keyed): boolean =>
  command._tag === "Store" &&
  (command.mode === "prepend" || (command.mode === "append" && mayFormMarker(command.value)))

type ByteStep = (current: EncodedItem | undefined) => ReturnType<Step<Reply>>

/** Gives any backend `Getv` and `Upsert`, by keeping the version in a header that no reply shows. */
export const withVersions = (next: Path): Effect.Effect<Path, never, Scope> =>
  Effect.map(PendingWork.make, (pendingWork) => versioning(next, pendingWork))

const versioning = (next: Path, pendingWork: PendingWork): Path => {
  const updates = new Updates()
  // An upsert replaces the value, while a rewrite builds on it and so leaves a stale item stale.
  const upserts = { name: "", path: next, pendingWork }
  const rewrites = { name: "rewrites", path: keepingStaleMarks(next, makeStaleItems()), pendingWork }
  // The steps here give bytes, so none is ever handed a decoded item.
  const update = (keyspace: typeof upserts, key: string, step: ByteStep): Effect.Effect<Reply, Failure> => {
    const settings = { retry: defaultRetry, setsExpiry: keyspace === upserts, acceptsText: false }
    return typeof key === "string"
      ? updates.combine(keyspace, key, settings, step as Step<Reply>)
      : Effect.fail(notAKey(key))
  }

  const upsert = ({ flags, key, lifetime, value, version }: Command.Upsert): Effect.Effect<Reply, Failure> =>
    update(upserts, key, (current) => {
      const item = current === undefined ? { version } : unwrap(Utf8.toBytes(current.value))
      if ("_tag" in item) return item
      if (item.version > version) return { result: Replies.exists, next: "keep" }
      return { result: Replies.stored, next: { value: wrap(value, version), flags, lifetime } }
    })

  /** A join that the server would make across the header. */
  const rewrite = ({ key, mode, value }: Command.Store): Effect.Effect<Reply, Failure> =>
    update(rewrites, key, (current) => {
      if (current === undefined) return { result: Replies.notFound, next: "keep" }
      const { flags, lifetime } = current
      if (lifetime === undefined) {
        return MemcachedError.make(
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

  const runBatch = Effect.fnUntraced(function* (commands: ReadonlyArray<Command.Keyed>) {
    const reads = commands.filter(isCas).map(({ key }) => ({ _tag: "Gets", key }) as const)
    const currents = (reads.length > 0 ? yield* sendEach(next, reads) : []).values()
    const stored = commands.map((command) => toStored(command, isCas(command) ? currents.next().value : undefined))
    const outcomes = (yield* sendEach(next, stored)).map((outcome, index) => toBare(commands[index]!, outcome))
    return { _tag: "Batch", outcomes } as const
  })

  return {
    isOpaque: next.isOpaque,
    submit: (command, call) => {
      if (command._tag === "Batch") return answerWith(call, pendingWork.track(runBatch(command.commands)))
      if (!("key" in command)) return next.submit(command, call)
      if (command._tag === "Upsert") return answerWith(call, upsert(command))
      if (command._tag === "Store" && isRewritten(command)) return answerWith(call, rewrite(command))
      if (command._tag === "Store" && isCas(command))
        return answerWith(call, pendingWork.track(compareAndStore(command)))
      const childCall = new ChildCall(call.rootCall, (answer, timing) => call.settle(toBare(command, answer), timing))
      next.submit(toStored(command) as Command.Keyed, childCall)
    }
  }
}
