import { Effect } from "effect"
import * as Dgram from "node:dgram"
import Dns from "node:dns"
import { once } from "node:events"
import { onTestFinished, vi } from "vitest"

const TYPES = { A: 1, SRV: 33 }
const HEADER_BYTES = 12
const NO_SUCH_NAME = 3

const u16 = (...numbers: Array<number>): Buffer => Buffer.from(numbers.flatMap((n) => [n >> 8, n & 255]))

const encodeName = (name: string): Buffer =>
  Buffer.from(`${name.replace(/\.?([^.]+)/g, (_, label) => String.fromCharCode(label.length) + label)}\0`, "latin1")

const readQuestion = (query: Buffer) => {
  const labels: Array<string> = []
  let at = HEADER_BYTES
  for (; query[at] !== 0; at += query[at]! + 1) labels.push(query.toString("latin1", at + 1, at + 1 + query[at]!))
  const bytes = query.subarray(HEADER_BYTES, at + 5)
  return { name: labels.join(".").toLowerCase(), type: query.readUInt16BE(at + 1), bytes }
}

/** A record is an IPv4 address, or an SRV record's target and port. Its TTL is 0, so that nothing is cached. */
const encodeRecord = (record: string | [string, number]): Buffer => {
  const [type, data] =
    typeof record === "string"
      ? [TYPES.A, Buffer.from(record.split(".").map(Number))]
      : [TYPES.SRV, Buffer.concat([u16(0, 50, record[1]), encodeName(record[0])])]
  return Buffer.concat([u16(0xc000 | HEADER_BYTES, type, 1, 0, 0, data.length), data])
}

/**
 * A DNS server on loopback that answers from `zone`, where `*.name` is a wildcard. Until the test ends, `resolveSrv`
 * asks it. Node cannot point `lookup` at a server, so a stand-in asks it as glibc would with `search` and `ndots:5`.
 */
export const nameServer = Effect.fnUntraced(function* (zone: Record<string, Array<any>>, search?: string) {
  const socket = Dgram.createSocket("udp4")
  const lookups = { started: [] as Array<string>, inFlight: 0, maxInFlight: 0 }
  let unanswered: Array<() => void> | undefined

  socket.on("message", (query, { address, port }) => {
    const { bytes, name, type } = readQuestion(query)
    const answer = (): void => {
      const wildcard = Object.keys(zone).find((each) => each.startsWith("*") && name.endsWith(each.slice(1)))
      const known = zone[name] ?? zone[wildcard!]
      const records = (known ?? []).filter((record) => (typeof record === "string") === (type === TYPES.A))
      const header = u16(query.readUInt16BE(0), 0x8580 | (known ? 0 : NO_SUCH_NAME), 1, records.length, 0, 0)
      socket.send(Buffer.concat([header, bytes, ...records.map(encodeRecord)]), port, address)
    }
    if (unanswered === undefined) answer()
    else unanswered.push(answer)
  })
  yield* Effect.promise(() => once(socket.bind(0, "127.0.0.1"), "listening"))

  const resolver = new Dns.Resolver({ timeout: 5000, tries: 2 })
  resolver.setServers([`127.0.0.1:${socket.address().port}`])
  const ask = ([name, ...others]: Array<string>, done): void =>
    resolver.resolve4(name!, (error, ips) => (error && others.length > 0 ? ask(others, done) : done(error, ips)))
  vi.spyOn(Dns, "resolveSrv").mockImplementation((name, done) => resolver.resolveSrv(name, done))
  vi.spyOn(Dns, "lookup").mockImplementation((name, _options, done?: any) => {
    lookups.started.push(name)
    lookups.maxInFlight = Math.max(lookups.maxInFlight, ++lookups.inFlight)
    ask(search === undefined || name.endsWith(".") ? [name] : [`${name}.${search}`, name], (error, ips) => {
      lookups.inFlight--
      done(
        error,
        ips?.map((address) => ({ address, family: 4 }))
      )
    })
  })
  onTestFinished(() => {
    vi.restoreAllMocks()
    resolver.cancel()
    socket.close()
  })

  /** Gives the function that ends the outage, and answers what was asked during it. */
  const fallSilent = () => {
    const queries: Array<() => void> = (unanswered = [])
    return (): void => {
      unanswered = undefined
      for (const answer of queries) answer()
    }
  }
  return { zone, lookups, fallSilent }
})
