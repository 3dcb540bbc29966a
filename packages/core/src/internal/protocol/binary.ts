import type * as Command from "../../Command.ts"
import type * as Reply from "../../Reply.ts"
import * as Replies from "../backend/replies.ts"
import { MAX_U32 } from "../support/limits.ts"
import { exptime } from "./exptime.ts"
import {
  connectionFault,
  type Fault,
  notNumeric,
  refusal,
  tooLarge,
  tooManyConnections,
  withOldItemLost,
  wrongReply,
  ProtocolViolation
} from "./fault.ts"
import type { Input } from "./input.ts"
import type { Output } from "./output.ts"
import { MAX_STATS_BYTES, type Protocol, type Request } from "./protocol.ts"

const HEADER_BYTES = 24
/** The offsets of a header's fields. A request has zeros for the data type and the status. */
const At = { magic: 0, opcode: 1, keySize: 2, extrasSize: 4, dataType: 5, status: 6, bodySize: 8, opaque: 12, cas: 16 }
const REQUEST_MAGIC = 0x80
const REPLY_MAGIC = 0x81
const SASL_AUTH = 0x21
/** As the expiry of an `incr` or `decr`, this makes a missing counter a miss. */
const DO_NOT_CREATE = MAX_U32

const WRITE_OPCODES = { set: 0x01, add: 0x02, replace: 0x03, append: 0x0e, prepend: 0x0f, incr: 0x05, decr: 0x06 }
const OPCODES = {
  Get: 0x00,
  Gets: 0x00,
  Lease: 0x00,
  GetAndTouch: 0x1d,
  Delete: 0x04,
  Touch: 0x1c,
  Stats: 0x10,
  Version: 0x0b,
  FlushAll: 0x08
}
const Status = {
  ok: 0,
  noItem: 1,
  exists: 2,
  tooLarge: 3,
  notStored: 5,
  notNumeric: 6,
  auth: 0x20,
  unknown: 0x81,
  noMemory: 0x82
}

const lenient = new TextDecoder()

interface Packet {
  readonly status: number
  readonly cas: bigint
  readonly extras: Uint8Array
  readonly key: Uint8Array
  readonly value: Uint8Array
}

const viewOfSize = (bytes: Uint8Array, size: number): DataView => {
  if (bytes.length !== size) throw new ProtocolViolation(`A reply has a field of ${bytes.length} bytes, not ${size}.`)
  return new DataView(bytes.buffer, bytes.byteOffset, size)
}

const highAndLowWord = (n: bigint): Array<number> => [Number(n >> 32n), Number(BigInt.asUintN(32, n))]

const opcodeOf = (request: Request): number => {
  switch (request._tag) {
    case "Store":
      return WRITE_OPCODES[request.mode]
    case "Count":
      return WRITE_OPCODES[request.direction]
    case "Getv":
    case "Upsert":
    case "MarkStale":
    case "Peek":
      throw new ProtocolViolation(`The binary protocol has no ${request._tag}.`)
    default:
      return OPCODES[request._tag]
  }
}

const toFault = (request: Request, { status }: Packet): Fault => {
  // A conditional `set` has the same opcode as a plain one, and loses the old item too.
  const noRoom = (fault: Fault) => (request._tag === "Store" && request.mode === "set" ? withOldItemLost(fault) : fault)
  switch (status) {
    case Status.tooLarge:
      return noRoom(tooLarge)
    case Status.notNumeric:
      return notNumeric
    case Status.noMemory:
      return noRoom(refusal("ServerError", "The server is out of memory."))
    case Status.unknown:
      return refusal("Unsupported", `The server does not allow ${request._tag}.`)
    case Status.auth:
      // memcached also returns this status when flushing is disabled (-F).
      if (request._tag === "FlushAll") return refusal("Unsupported", "The server does not allow FlushAll.")
      return {
        ...connectionFault("AuthFailed", "The server requires SASL credentials. Set the `auth` option."),
        uncertain: false
      }
    default:
      if (request._tag === "Stats") return refusal("Unsupported", "The server does not know these statistics.")
      // The stream is still in sync, but an unknown status does not say whether the command was executed.
      return {
        ...refusal("ServerError", `The server answered ${request._tag} with status ${status}.`),
        uncertain: true
      }
  }
}

/** Returns `undefined` if the status is an error for this request. */
const toReply = (request: Request, { cas, extras, status, value }: Packet): Reply.Reply | undefined => {
  const ok = status === Status.ok
  switch (request._tag) {
    case "Get":
    case "Gets":
    case "GetAndTouch":
    case "Lease": {
      if (!ok) return status === Status.noItem ? Replies.miss : undefined
      const token = request._tag === "Gets" || request._tag === "Lease" ? Replies.toToken(cas) : undefined
      return { _tag: "Hit", value, flags: viewOfSize(extras, 4).getUint32(0), token, ttl: undefined, leased: false }
    }
    case "Store":
      if (ok) return request.returnToken ? { _tag: "Stored", token: Replies.toToken(cas) } : Replies.stored
      if (request.mode === "set" && request.token === undefined) return undefined
      if (status === Status.exists) return Replies.exists
      return status === Status.noItem || status === Status.notStored ? Replies.notFound : undefined
    case "Delete":
    case "Touch":
      if (status === Status.exists && request._tag === "Delete" && request.token !== undefined) return Replies.exists
      return ok ? Replies.done : status === Status.noItem ? Replies.notFound : undefined
    case "Count":
      if (ok) return { _tag: "Counter", value: viewOfSize(value, 8).getBigUint64(0) }
      // `notStored`: another writer created the counter first.
      return status === Status.noItem || status === Status.notStored ? Replies.notFound : undefined
    case "Version":
      return ok ? { _tag: "Text", text: lenient.decode(value) } : undefined
    default:
      return ok ? Replies.done : undefined
  }
}

/** The binary protocol, the only one that a SASL server speaks. */
export class BinaryProtocol implements Protocol {
  #opaqueToSend = 0
  #expectedOpaque = 0
  #header: DataView | undefined
  /** The extras and the key of the packet that is being read. */
  #prefix: Uint8Array | undefined
  #stats = new Map<string, string>()
  #statsBytes = 0

  encode(request: Request, output: Output, now: () => number): void {
    const opcode = opcodeOf(request)
    switch (request._tag) {
      case "Store": {
        const hasExtras = request.mode !== "append" && request.mode !== "prepend"
        const extras = hasExtras ? [request.flags, exptime(request.lifetime, now)] : []
        return this.#send(output, opcode, extras, request.key, request.value, request.token)
      }
      case "Count": {
        const words = [request.delta, request.initial ?? 0n].flatMap(highAndLowWord)
        const expiry = request.initial === undefined ? DO_NOT_CREATE : exptime(request.lifetime, now)
        return this.#send(output, opcode, [...words, expiry], request.key)
      }
      case "GetAndTouch":
      case "Touch":
        return this.#send(output, opcode, [exptime(request.lifetime, now)], request.key)
      case "Delete":
        return this.#send(output, opcode, [], request.key, "", request.token)
      case "Stats":
        return this.#send(output, opcode, [], request.args)
      default:
        return this.#send(output, opcode, [], "key" in request ? request.key : "")
    }
  }

  decode(request: Request, input: Input): Reply.Reply | Fault | undefined {
    const opcode = opcodeOf(request)
    for (let packet = this.#receive(input, opcode); packet !== undefined; packet = this.#receive(input, opcode)) {
      const isStats = request._tag === "Stats" && packet.status === Status.ok
      const outcome = isStats ? this.#collectStats(packet) : (toReply(request, packet) ?? toFault(request, packet))
      if (outcome === undefined) continue
      this.#expectedOpaque = (this.#expectedOpaque + 1) >>> 0
      return outcome
    }
    return undefined
  }

  encodeSaslPlain(output: Output, username: string, password: string): void {
    this.#send(output, SASL_AUTH, [], "PLAIN", `\0${username}\0${password}`)
  }

  decodeSaslPlain(input: Input): Reply.Done | Fault | undefined {
    const packet = this.#receive(input, SASL_AUTH)
    if (packet === undefined) return undefined
    this.#expectedOpaque++
    if (packet.status === Status.ok) return Replies.done
    return refusal(
      "AuthFailed",
      packet.status === Status.unknown
        ? "The server does not use SASL. Leave out `auth`, or start memcached with -S."
        : "The server refused the SASL credentials. Check the `auth` option."
    )
  }

  /** `extras` are 32-bit words. */
  #send(
    output: Output,
    opcode: number,
    extras: ReadonlyArray<number>,
    key: string,
    value: Command.Payload = "",
    token = "0"
  ): void {
    const keySize = output.sizeOf(key)
    const valueSize = output.sizeOf(value)
    const extrasSize = extras.length * 4
    const bodySize = extrasSize + keySize + valueSize
    output.unsigned(REQUEST_MAGIC, 1).unsigned(opcode, 1).unsigned(keySize, 2).unsigned(extrasSize, 1).unsigned(0, 3)
    output.unsigned(bodySize, 4).unsigned(this.#opaqueToSend, 4).unsigned64(BigInt(token))
    for (const word of extras) output.unsigned(word, 4)
    output.text(key)
    if (valueSize > 0) output.payload(value, valueSize)
    this.#opaqueToSend = (this.#opaqueToSend + 1) >>> 0
  }

  #receive(input: Input, opcode: number): Packet | undefined {
    const header = (this.#header ??= this.#receiveHeader(input, opcode))
    if (header === undefined) return undefined
    const extrasSize = header.getUint8(At.extrasSize)
    const prefixSize = extrasSize + header.getUint16(At.keySize)
    const valueSize = input.checkSize(header.getUint32(At.bodySize) - prefixSize)
    if (valueSize < 0) throw new ProtocolViolation("A reply's lengths do not add up.")
    const prefix = (this.#prefix ??= input.block(prefixSize))
    const value = prefix && input.block(valueSize)
    if (prefix === undefined || value === undefined) return undefined
    this.#header = this.#prefix = undefined
    const [extras, key] = [prefix.slice(0, extrasSize), prefix.slice(extrasSize)]
    return { status: header.getUint16(At.status), cas: header.getBigUint64(At.cas), extras, key, value }
  }

  #receiveHeader(input: Input, opcode: number): DataView | undefined {
    const bytes = input.block(HEADER_BYTES)
    if (bytes === undefined) return undefined
    if (bytes[At.magic] !== REPLY_MAGIC) {
      // At its connection limit, memcached sends this text line before it knows the client's protocol.
      const isFull = lenient.decode(bytes).startsWith("ERROR Too many open")
      throw new ProtocolViolation(
        "The reply is not in the binary protocol. Check the `protocol` option.",
        isFull ? tooManyConnections : undefined
      )
    }
    const header = viewOfSize(bytes, HEADER_BYTES)
    if (bytes[At.opcode] !== opcode || header.getUint32(At.opaque) !== this.#expectedOpaque) throw wrongReply()
    return header
  }

  /** Each statistic is one packet, and a packet with an empty key ends the list. */
  #collectStats({ key, value }: Packet): Reply.Stats | undefined {
    const entries = this.#stats
    if (key.length === 0) {
      this.#stats = new Map()
      this.#statsBytes = 0
      return { _tag: "Stats", entries }
    }
    this.#statsBytes += key.length + value.length
    if (this.#statsBytes > MAX_STATS_BYTES) throw new ProtocolViolation(`Statistics run past ${MAX_STATS_BYTES} bytes.`)
    entries.set(lenient.decode(key), lenient.decode(value))
    return undefined
  }
}
