import { casDisabled, type Fault, refusal } from "../protocol/fault.ts"
import type { Input } from "../protocol/input.ts"
import type { Protocol, Request } from "../protocol/protocol.ts"
import { largestValue } from "../support/limits.ts"
import * as Utf8 from "../support/utf8.ts"
import type { Channel } from "./channel.ts"

/** A connection after its handshake, with what the handshake learnt about the peer. */
export interface Session {
  readonly channel: Channel
  readonly protocol: Protocol
  readonly input: Input
  /** `proxy` is text on a peer that hangs up on all but the basic commands, as twemproxy does. */
  readonly dialect: "meta" | "text" | "binary" | "proxy"
  /** The server's -I, where it is below the client's limit. */
  readonly itemSize: number | undefined
  readonly hasCas: boolean
  readonly hasLeases: boolean
  /** Whether the peer knows Twemcache's verbs. Found out before the first upsert. */
  versions: "known" | "lacking" | "unasked" | "asking"
}

const noVersions = refusal(
  "Unsupported",
  "The server has no getv and upsert. Use `Twemcache.layer`, which works on any memcached."
)

/** Gives the request to send, or keeps back one that would cost the connection or the stored item. */
export const admit = (session: Session, request: Request): Request | Fault => {
  switch (request._tag) {
    case "Store": {
      if (request.token !== undefined && !session.hasCas) return casDisabled
      if (session.itemSize === undefined) return request
      // A meta write that is too large deletes the old item, even when its condition does not hold.
      const size = Utf8.byteLength(request.value)
      const limit = largestValue(session.itemSize, request.key)
      return size <= limit
        ? request
        : refusal(
            "ValueTooLarge",
            `The value has ${size} bytes, and the server's limit for this key is ${limit}. Raise memcached's -I to match \`maxItemSize\`.`
          )
    }
    case "Delete":
      return request.token !== undefined && !session.hasCas ? casDisabled : request
    case "Lease":
      return session.hasLeases ? request : { _tag: "Gets", key: request.key }
    case "Getv":
    case "Upsert":
      return session.versions === "lacking" ? noVersions : request
    case "GetAndTouch":
    case "Stats":
    case "FlushAll":
      return session.dialect === "proxy"
        ? refusal("Unsupported", `The proxy does not forward ${request._tag}.`)
        : request
    default:
      return request
  }
}
