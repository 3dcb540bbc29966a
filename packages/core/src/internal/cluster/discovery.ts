/** Auto discovery: polls an ElastiCache or Memorystore configuration endpoint with `config get cluster`. */
import * as Effect from "effect/Effect"
import * as Schedule from "effect/Schedule"
import * as Stream from "effect/Stream"
import type { Address, Distribution } from "../../Cluster.ts"
import type { Channel } from "../connection/channel.ts"
import { connect, type ConnectOptions, withConnectTimeout } from "../handshake/serialConnection.ts"
import { connectionFault, type Fault, refusal } from "../protocol/fault.ts"
import { failAfter } from "../support/timeout.ts"
import * as Utf8 from "../support/utf8.ts"
import type { ServerListUpdate } from "./listUpdates.ts"

const MAX_ANSWER_LENGTH = 256 * 1024

// Endpoints differ in their line endings and some misstate the block's length, so the answer is read up to END.
const END = /(^|\n)END\r?\n/
const VERSION = /\n\s*(\d+)\s/
const ERROR = /^(?:CLIENT_|SERVER_)?ERROR[ -~]*(?=\r?\n)/

const malformed = connectionFault("ProtocolError", "The answer to `config get cluster` is malformed.")

interface Node extends Address {
  /** Empty if the endpoint gave none. */
  readonly ip: string
}

/** Places keys as if the nodes had been listed by their IP addresses. */
export const byIpAddress =
  (distribution: Distribution): Distribution =>
  (nodes) =>
    distribution(nodes.map((node) => ({ ...node, host: (node as Node).ip || node.host })))

/** A node is `hostname|ip|port`, and either of the first two may be empty. */
const toAddress = (node: string): Node | undefined => {
  const [, name, ip = "", port] = /^([\w.:-]*)\|([\w.:-]*)\|(\d{1,5})$/.exec(node) ?? []
  const host = name || ip
  return host && Number(port) >= 1 && Number(port) <= 65535 ? { host, port: Number(port), weight: 1, ip } : undefined
}

interface Configuration {
  readonly version: number
  readonly addresses: ReadonlyArray<Address>
}

const parse = (answer: string): Effect.Effect<Configuration, Fault> => {
  const nodes = answer.split(/\s+/).filter((word) => word.includes("|"))
  const addresses = nodes.flatMap((node) => toAddress(node) ?? [])
  // One malformed node fails the whole list, because a partial list would move the missing nodes' keys.
  return answer.startsWith("CONFIG cluster") && addresses.length === nodes.length
    ? Effect.succeed({ version: Number(VERSION.exec(answer)?.[1] ?? 0), addresses })
    : Effect.fail(malformed)
}

const askForNodes = Effect.fnUntraced(function* (channel: Channel) {
  yield* channel.write([Utf8.toBytes("config get cluster\r\n")])
  const decoder = new TextDecoder()
  let answer = ""
  while (!END.test(answer)) {
    answer += decoder.decode(yield* channel.pull, { stream: true })
    const [error] = ERROR.exec(answer) ?? []
    if (error !== undefined)
      return yield* Effect.fail(refusal("Unsupported", `The endpoint answered \`config get cluster\` with ${error}.`))
    if (answer.length > MAX_ANSWER_LENGTH) return yield* Effect.fail(malformed)
  }
  return yield* parse(answer)
})

/** Fetches the list once, on a connection of its own. */
const discover = Effect.fnUntraced(function* (options: ConnectOptions) {
  const { channel } = yield* withConnectTimeout(connect({ ...options, protocol: "text" }), options)
  return yield* failAfter(askForNodes(channel), options.timeoutMillis, () =>
    connectionFault("Timeout", "No answer came.")
  )
}, Effect.scoped)

export const poll = (
  options: ConnectOptions & { readonly name: string },
  intervalMillis: number
): Stream.Stream<ServerListUpdate> => {
  let latest: Configuration | undefined
  let olderAnswers = 0
  // An older version may come from a node that lags behind, and would move keys back. It is accepted the third time in
  // a row, since then the cluster has probably been recreated.
  const choose = (answer: Configuration): ReadonlyArray<Address> => {
    if (answer.addresses.length === 0) return []
    if (latest !== undefined && answer.version < latest.version && ++olderAnswers < 3) return latest.addresses
    olderAnswers = 0
    latest = answer
    return answer.addresses
  }
  const ask = discover(options).pipe(
    Effect.map(choose),
    Effect.mapError((fault) => `Discovery at ${options.name} failed. ${fault.message}`),
    Effect.result
  )
  // Nothing works without a list, so poll at least once a second until the first one arrives.
  const pause = () => Effect.succeed(latest !== undefined ? intervalMillis : Math.min(intervalMillis, 1000))
  return Stream.fromEffectSchedule(ask, Schedule.addDelay(Schedule.forever, pause))
}
