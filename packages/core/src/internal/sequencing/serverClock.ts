/**
 * Reads an item together with the server's time, so that an update can write back exactly the same expiry. memcached
 * reports only the whole seconds that are left, and its clock does not tick in step with ours, so an expiry computed
 * from our clock would drift with every write.
 */
import type * as Command from "../../Command.ts"
import type { Answer, Found } from "../backend/answers.ts"
import { type Call, ChildCall, type Timing } from "../backend/call.ts"
import type { SendInternal } from "../connection/internalCall.ts"
import type { Pipeline } from "../connection/pipeline.ts"
import { MAX_RELATIVE_SECONDS, MAX_UNIX_TIME } from "../protocol/exptime.ts"
import { isPlaceholder, type Peek } from "../protocol/protocol.ts"

/**
 * One command that creates an item with a known expiry, reads its TTL and expires it, so nobody can ever read it. The
 * server's time is that expiry minus the TTL.
 */
const READ_CLOCK: Peek = {
  _tag: "Peek",
  key: "effect-memcached:clock",
  createsUntil: MAX_UNIX_TIME,
  lifetime: { _tag: "For", millis: 0 }
}

/** Undefined if the clock could not be read, or is so early that memcached would take the time for a TTL. */
const toTime = (answer: Answer): number | undefined => {
  const time = isPlaceholder(answer) && answer.leased ? MAX_UNIX_TIME - answer.ttl : 0
  return time > MAX_RELATIVE_SECONDS + 1 ? time : undefined
}

/** Reads the clock before and after the item, in one round trip. If both agree, the TTL counts from that second. */
export const readWithServerTime = (
  pipeline: Pipeline,
  sendInternal: SendInternal,
  request: Command.Gets,
  call: Call,
  rereadsLeft = 3
): void => {
  let before: number | undefined
  let read: { readonly item: Found; readonly timing: Timing } | undefined
  sendInternal(READ_CLOCK, (answer) => void (before = toTime(answer)))
  pipeline.enqueue(
    request,
    new ChildCall(call.rootCall, (item, timing) => {
      if (item._tag === "Hit" && item.ttl !== Infinity && before !== undefined) read = { item, timing }
      else call.settle(item, timing)
    })
  )
  sendInternal(READ_CLOCK, (answer) => {
    if (read === undefined) return
    const after = toTime(answer)
    if (after === before) call.settle({ ...read.item, serverTime: before }, read.timing)
    else if (after !== undefined && rereadsLeft > 0)
      readWithServerTime(pipeline, sendInternal, request, call, rereadsLeft - 1)
    else call.settle(read.item, read.timing)
  })
}
