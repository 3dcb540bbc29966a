/** One scripted server that imitates other programs. Each is a list of rules, and a real memcached answers the rest. */
import { Effect } from "effect"
import { once } from "node:events"
import * as Net from "node:net"
import { memcached, scripted } from "./fixtures.ts"

export interface Rule {
  /** Tested against the command's first line. */
  readonly on: Pick<RegExp, "test">
  /** A meta status gets the command's opaque added. */
  readonly say?: string
  readonly hangsUp?: boolean
  /** Otherwise the data block of a refused write is read as further commands. */
  readonly takesData?: boolean
}

const META = /^m[gsdan]\b/

const version = (text: string): Rule => ({ on: /^version/, say: `VERSION ${text}` })

/** Twemcache refuses an item that its slab cannot hold, and then reads the data as commands. */
export const twemcacheWith = (slabSize: number): Array<Rule> => [
  version("2.6.2"),
  { on: /^stats settings/, say: `STAT slab_size ${slabSize}\r\nEND` },
  {
    on: { test: (line) => (dataSize(line) ?? 0) + (line.split(" ")[1]?.length ?? 0) > slabSize - 93 },
    say: "CLIENT_ERROR"
  },
  { on: /^(?!(gets?|set|add|replace|append|prepend|cas|incr|decr|delete|stats|flush_all)\b)/, say: "CLIENT_ERROR" }
]

export const lookalikes = {
  Dragonfly: [
    version("1.6.0 DF"),
    { on: /^stats \S/, say: "SERVER_ERROR unsupported" },
    { on: /^(m[gda] \S+|ms \S+ \d+)( \S+)* [^TbFMDqfvtlhc]/, say: "CLIENT_ERROR bad data chunk" },
    { on: /^(cas|touch|gets) /, say: "CLIENT_ERROR bad command line format" }
  ],
  mcrouter: [
    version("mcrouter 41.0"),
    { on: META, say: "CLIENT_ERROR malformed request", hangsUp: true },
    { on: /^stats settings/, say: "CLIENT_ERROR bad stats command" },
    { on: /^set nowhere/, say: "NOT_STORED", takesData: true }
  ],
  "the built-in proxy": [
    version("1.6.45"),
    {
      on: /^stats settings/,
      say: "STAT evictions on\r\nSTAT cas_enabled yes\r\nSTAT item_size_max 1048576\r\nSTAT proxy_enabled yes\r\nEND"
    },
    { on: /^flush_all/, hangsUp: true }
  ],
  "memcached 1.6.12": [version("1.6.12"), { on: /^md .* C\d+ O\d+$/, say: "EX" }],
  "memcached 1.6.40": [version("1.6.40"), { on: /^(?!m[gsda] ).* noreply$/ }],
  Pelikan: [
    { on: /^(m[gsdan]|touch|gats?|stats)\b/, hangsUp: true },
    { on: /^(append|prepend) /, say: "ERROR" }
  ],
  "Pelikan's segcache": [
    { on: /^(m[gsdan]|touch|gats?|stats)\b/, hangsUp: true },
    { on: /^(append|prepend) /, takesData: true }
  ],
  Twemcache: twemcacheWith(1024 * 1024),
  "ElastiCache Serverless": [{ on: /^stats settings/, say: "ERROR" }]
} satisfies Record<string, ReadonlyArray<Rule>>

const dataSize = (line: string): number | undefined => {
  const size = /^(?:ms \S+|(?:set|add|replace|append|prepend|cas) \S+ \S+ \S+) (\d+)/.exec(line)?.[1]
  return size === undefined ? undefined : Number(size) + 2
}

/** Reads a socket as Latin-1. `take` waits until `end` finds where the wanted part ends, and cuts that off. */
const reader = (socket: Net.Socket) => {
  let text = ""
  socket.setEncoding("latin1").on("data", (more) => (text += more))
  return async (end: (text: string) => number): Promise<string> => {
    while (end(text) < 0) await once(socket, "data")
    const taken = text.slice(0, end(text))
    text = text.slice(taken.length)
    return taken
  }
}

const through = (mark: string) => (text: string) => (text.includes(mark) ? text.indexOf(mark) + mark.length : -1)

const serve = async (client: Net.Socket, port: number, rules: ReadonlyArray<Rule>, lines: Array<string>) => {
  const store = Net.connect({ host: "127.0.0.1", port, noDelay: true }).on("error", () => client.destroy())
  client.on("close", () => store.destroy())
  const [fromClient, fromStore] = [reader(client), reader(store)]
  while (!client.destroyed) {
    const line = (await fromClient(through("\r\n"))).slice(0, -2)
    lines.push(line)
    const rule = rules.find(({ on }) => on.test(line))
    const size = (rule === undefined || rule.takesData ? dataSize(line) : 0) ?? 0
    const data = await fromClient((text) => (text.length >= size ? size : -1))
    if (rule === undefined) {
      // The answer to `mn` marks the end of the answer before it.
      store.write(`${line}\r\n${data}${line === "mn" ? "" : "mn\r\n"}`, "latin1")
      const answer = await fromStore(through("MN\r\n"))
      client.write(line === "mn" ? answer : answer.slice(0, -4), "latin1")
    } else if (rule.say !== undefined) {
      const opaque = rule.say.length === 2 ? (/ O\d+/.exec(line)?.[0] ?? "") : ""
      client.write(`${rule.say}${opaque}\r\n`)
    }
    if (rule?.hangsUp) return client.destroySoon()
  }
}

/** `rules` may be changed at any time, and the first that matches counts. `lines` is all that was read as a command. */
export const lookalike = Effect.fnUntraced(function* (row: ReadonlyArray<Rule>, storeArgs?: ReadonlyArray<string>) {
  const store = yield* memcached(storeArgs)
  const rules = [...row]
  const lines: Array<string> = []
  const server = yield* scripted((socket) => void serve(socket, store.port, rules, lines).catch(() => socket.destroy()))
  return { ...server, lines, rules, store }
})

/** An ElastiCache configuration endpoint that names one node. */
export const configEndpoint = ({ port }: { readonly port: number }) => {
  const nodes = `1\n|127.0.0.1|${port}\n`
  return scripted((socket) =>
    socket.on("data", () => socket.write(`CONFIG cluster 0 ${nodes.length}\r\n${nodes}\r\nEND\r\n`))
  )
}
