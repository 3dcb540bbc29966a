import { once } from "node:events"
import * as Net from "node:net"
import { setTimeout as sleep } from "node:timers/promises"

/** Decides what becomes of a chunk: it gives the bytes to pass on, or nothing to swallow them. */
export type Tamper = (chunk: Buffer, cut: () => void) => Buffer | string | undefined

/** A loopback server that the test scripts. */
export const listen = async (onConnection: (socket: Net.Socket) => void, host = "127.0.0.1") => {
  const sockets = new Set<Net.Socket>()
  let accepted = 0
  const server = Net.createServer({ noDelay: true }, (socket) => {
    accepted++
    sockets.add(socket)
    socket.on("error", () => {}).on("close", () => sockets.delete(socket))
    onConnection(socket)
  })
  await once(server.listen(0, host), "listening")
  const { port } = server.address() as Net.AddressInfo
  const cut = (): void => sockets.forEach((socket) => socket.destroy())
  return {
    port,
    address: `127.0.0.1:${port}`,
    accepted: () => accepted,
    open: () => sockets.size,
    cut,
    stop: async (): Promise<void> => {
      cut()
      await once(server.close(), "close")
    }
  }
}

/** Stands between a client and a real server. Its settings may be changed at any time, and order is always kept. */
export const startProxy = async (port: number) => {
  const faults = {
    request: undefined as Tamper | undefined,
    reply: undefined as Tamper | undefined,
    delayMillis: 0,
    pieceBytes: Infinity
  }
  const requests: Array<string> = []
  const state = { isRecording: true }

  const server = await listen((client) => {
    const upstream = Net.connect({ host: "127.0.0.1", port, noDelay: true })
    let replies = Promise.resolve()
    const later = (step: () => unknown): void => void (replies = replies.then(step).then(() => {}))
    const cut = (): void => queueMicrotask(() => later(() => client.destroySoon()))
    client.on("close", () => upstream.destroy())
    upstream.on("error", () => {}).on("close", cut)
    client.on("data", (chunk: Buffer) => {
      if (state.isRecording) requests.push(chunk.toString("latin1"))
      const passed = faults.request === undefined ? chunk : faults.request(chunk, cut)
      if (passed !== undefined) upstream.write(passed)
    })
    upstream.on("data", (chunk: Buffer) => {
      const passed = Buffer.from((faults.reply === undefined ? chunk : faults.reply(chunk, cut)) ?? "")
      const dueAt = performance.now() + faults.delayMillis
      later(async () => {
        if (dueAt > performance.now()) await sleep(dueAt - performance.now())
        for (let at = 0; at < passed.length && !client.destroyed;) {
          client.write(passed.subarray(at, (at += faults.pieceBytes)))
          if (at < passed.length) await new Promise(setImmediate)
        }
      })
    })
  })

  const heal = (): void =>
    void Object.assign(faults, { request: undefined, reply: undefined, delayMillis: 0, pieceBytes: Infinity })
  return { ...server, faults, requests, state, heal }
}
