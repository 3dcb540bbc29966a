import * as Cause from "effect/Cause"
import * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Option from "effect/Option"
import type { MemcachedError } from "../../MemcachedError.ts"
import { hasEnded } from "../backend/commands.ts"
import type { Path } from "../backend/path.ts"
import { changesNothing, commit, type Current, type Next, type Read, readItem } from "./attempt.ts"
import type { Answer, Member, Stepped } from "./member.ts"

/** A member whose answer holds only if the round's write does. */
interface Dependent {
  readonly member: Member
  readonly answer: Answer
  readonly writes: boolean
}

const itemAfter = (read: Read, next: Next, now: number): Current | undefined =>
  next === "keep" ? read.current : next === "remove" || hasEnded(next.lifetime, now) ? undefined : next

const isRefusedContent = (cause: Cause.Cause<MemcachedError>): boolean =>
  Option.exists(Cause.findErrorOption(cause), ({ reason }) =>
    ["ValueTooLarge", "InvalidArgument"].includes(reason._tag)
  )

/**
 * One attempt for several callers: a read, each step on what the one before it left, and one write. Members that it
 * does not answer stay for the next round. Gives those that have lost to another writer.
 */
export const runRound = Effect.fnUntraced(function* (
  path: Path,
  key: string,
  members: () => ReadonlyArray<Member>
): Effect.fn.Return<ReadonlyArray<Member>> {
  // Those who come later may have seen a change that the read has not. Only a write that holds proves that there was none.
  const early = new Set(members())
  const read = yield* Effect.exit(readItem(path, key))
  if (Exit.isFailure(read)) {
    for (const member of early) member.answer(read)
    return []
  }

  const now = yield* Clock.currentTimeMillis
  const dependents: Array<Dependent> = []
  let next: Next = "keep"
  for (const member of members()) {
    const stepped: Stepped | undefined = yield* member.step(itemAfter(read.value, next, now), now)
    if (stepped === undefined) continue
    const change: Next = Exit.isSuccess(stepped) ? stepped.value.next : "keep"
    const writes: boolean = next === "keep" ? !changesNothing(read.value, change) : change !== "keep"
    if (writes) next = change === "keep" ? "remove" : change
    const answer = Exit.map(stepped, ({ result }) => result)
    if (next === "keep" && early.has(member)) member.answer(answer)
    else dependents.push({ member, answer, writes })
  }
  if (next === "keep") return []

  const written = yield* Effect.exit(Effect.suspend(() => commit(path, key, read.value, next)))
  const writers = dependents.filter(({ writes }) => writes).map(({ member }) => member)
  if (Exit.isFailure(written)) {
    // Only the last value was sent, so it is not known whose change is at fault.
    const isInDoubt = writers.length > 1 && isRefusedContent(written.cause)
    for (const member of writers) {
      if (isInDoubt) member.goesAlone = true
      else member.answer(written)
    }
    return []
  }
  if (!written.value) return dependents.map(({ member }) => member).filter((member) => early.has(member))
  for (const { answer, member } of dependents) member.answer(answer)
  return []
})
