import type { CasToken } from "../../CasToken.ts"
import type { Store } from "../../Command.ts"
import { carriesValue, isConcat } from "../backend/commands.ts"
import type { Feature, Capabilities } from "../protocol/capabilities.ts"
import { type Fault, refusal } from "../protocol/fault.ts"
import type { Input } from "../protocol/input.ts"
import { expiredWrite, type Protocol, type Request } from "../protocol/protocol.ts"
import { CAS_DISABLED, maxValueBytes, surelyFits } from "../support/limits.ts"
import * as Utf8 from "../support/utf8.ts"
import type { Channel } from "./channel.ts"

/** A connection after its handshake. */
export interface Session {
  readonly channel: Channel
  readonly protocol: Protocol
  readonly input: Input
  readonly capabilities: Capabilities
  /** Whether the server has Twemcache's `getv` and `upsert`. The pipeline probes this before the first upsert. */
  twemcacheSupport: "supported" | "unsupported" | "unknown"
  /** Starts as in the capabilities. The pipeline probes before a larger write, and raises this if the server has room. */
  trustedWriteBytes: number
  /** While true, the calls wait for a probe's answer. */
  isProbing: boolean
}

const noTwemcache = refusal(
  "Unsupported",
  "The server has no getv and upsert. Use `Twemcache.layer`, which works on any memcached."
)

const noStaleItems = refusal("Unsupported", "Only the meta protocol can mark an item stale. Use `delete`.")

const noPeek = refusal("Unsupported", "This server cannot be asked that.")

/** Whether an append or prepend can carry a CAS token, which only the meta form can. */
export const canGuardConcats = (capabilities: Capabilities): boolean =>
  capabilities.hasLeases && !capabilities.needsTextConditionalWrites

/** The clock is read with a meta command. Behind a proxy, it could be another server's clock than the item's. */
export const canReadClock = (capabilities: Capabilities): boolean =>
  capabilities.protocol === "meta" && capabilities.isDirect

const featureOf = (request: Request): Feature | undefined => {
  switch (request._tag) {
    case "Store":
      if (isConcat(request)) return "append"
      return request.token === undefined ? undefined : "cas"
    case "Delete":
      return request.token === undefined ? undefined : "cas"
    case "Touch":
      return "touch"
    case "GetAndTouch":
      return "gat"
    case "Stats":
      return request.args === "" ? "stats" : "statsGroups"
    case "FlushAll":
      return "flush"
    default:
      return undefined
  }
}

/** The bytes of a write's key and value, if the server is not known to take that many. */
export const untrustedBytesOf = ({ trustedWriteBytes }: Session, request: Request): number | undefined => {
  if (!carriesValue(request) || surelyFits(trustedWriteBytes, request.value)) return undefined
  const size = Utf8.byteLength(request.key) + Utf8.byteLength(request.value)
  return size > trustedWriteBytes ? size : undefined
}

/** No counter of writes gets this far. */
const UNUSED_TOKEN = String(2n ** 63n - 1n) as CasToken

/**
 * A write of `size` bytes that changes nothing, and whose data is no command. It has the real write's key, so that a
 * proxy sends it to the same server.
 */
export const sizeProbe = ({ capabilities }: Session, key: string, size: number): Store => ({
  ...expiredWrite(key, "x".repeat(size - Utf8.byteLength(key))),
  ...(capabilities.lacks.includes("cas") ? { mode: "add" } : { token: UNUSED_TOKEN })
})

/** Checked before sending, because memcached deletes the old item when it refuses a write for its size. */
const checkSize = (itemSize: number, key: string, value: Uint8Array | string): Fault | undefined => {
  const limit = maxValueBytes(itemSize, key)
  const size = Utf8.byteLength(value)
  if (size <= limit) return undefined
  return refusal(
    "ValueTooLarge",
    `The value has ${size} bytes, and the server's limit for this key is ${limit}. Raise memcached's -I to match \`maxItemSize\`.`
  )
}

/**
 * Returns the request in a form that is safe on this server. Returns a fault instead if sending it could break the
 * connection or lose the stored item.
 */
export const adaptRequest = (session: Session, request: Request): Request | Fault => {
  const { capabilities, twemcacheSupport } = session
  if (request._tag === "Get") return request
  const feature = featureOf(request)
  if (feature !== undefined && capabilities.lacks.includes(feature)) {
    const name = feature === "append" ? "append and prepend" : request._tag
    return refusal("Unsupported", feature === "cas" ? CAS_DISABLED : `The server or proxy does not offer ${name}.`)
  }
  switch (request._tag) {
    case "Store":
      // On text, a concat with a token would be sent as `cas` and replace the whole item. So it goes unguarded, and the
      // client's `concat` removes what lands on a lease.
      if (request.token !== undefined && isConcat(request) && !canGuardConcats(capabilities))
        return adaptRequest(session, { ...request, token: undefined })
      if (capabilities.itemSize === undefined || surelyFits(capabilities.itemSize, request.value)) return request
      return checkSize(capabilities.itemSize, request.key, request.value) ?? request
    case "Lease":
    case "Gets":
      // Falls back from `Lease` to `Gets` to `Get`. Only on text is `gets` a separate command that a server may lack.
      if (capabilities.protocol === "text" && capabilities.lacks.includes("cas"))
        return { _tag: "Get", key: request.key }
      return request._tag === "Gets" || capabilities.hasLeases ? request : { _tag: "Gets", key: request.key }
    case "Peek":
      // A peek with `createsUntil` reads the server's clock, from the TTL of an item with a known expiry.
      if (request.createsUntil !== undefined) return canReadClock(capabilities) ? request : noPeek
      return capabilities.hasLeases ? request : noPeek
    case "MarkStale":
      return capabilities.protocol === "meta" ? request : noStaleItems
    case "Getv":
    case "Upsert":
      return twemcacheSupport === "unsupported" ? noTwemcache : request
    default:
      return request
  }
}
