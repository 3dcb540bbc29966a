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

const sleepUntil = async (dueAt: number): Promise<void> => {
  const left = dueAt - performance.now()
  if (left > 0) await sleep(left)
}

/** A throttled link moves its bytes in this many pieces a second. */
const PIECES_PER_SECOND = 100

/** One direction of a connection. Its steps run in order. */
const makePipe = (from: Net.Socket, to: Net.Socket, bytesPerSecond: () => number) => {
  let steps = Promise.resolve()
  let freeAt = 0
  const later = (step: () => unknown): void => void (steps = steps.then(step).then(() => {}))
  const send = (bytes: Buffer, dueAt = 0, pieceBytes = () => Infinity): void => {
    // The sender of a slow link must feel it, as its socket fills.
    if (bytesPerSecond() < Infinity) from.pause()
    later(async () => {
      await sleepUntil(dueAt)
      for (let at = 0; at < bytes.length && !to.destroyed;) {
        const rate = bytesPerSecond()
        const piece = bytes.subarray(at, at + Math.min(pieceBytes(), Math.ceil(rate / PIECES_PER_SECOND)))
        at += piece.length
        if (rate < Infinity) {
          // A timer that fires a little late is made up for, but idle time is not saved up.
          freeAt = Math.max(freeAt, performance.now() - 10) + (piece.length * 1000) / rate
          await sleepUntil(freeAt)
        }
        to.write(piece)
        if (at < bytes.length) await new Promise(setImmediate)
      }
      from.resume()
    })
  }
  return { later, send }
}

const noFaults = () => ({
  request: undefined as Tamper | undefined,
  reply: undefined as Tamper | undefined,
  /** Holds back replies. */
  delayMillis: 0,
  /** Splits replies. */
  pieceBytes: Infinity,
  /** Throttles each direction of each connection. */
  bytesPerSecond: Infinity
})

/** A proxy between a client and a real server. Its settings may be changed at any time, and order is always kept. */
export const startProxy = async (port: number) => {
  const faults = noFaults()
  const requests: Array<string> = []
  const state = { isRecording: true }
  /** Each ends a connection's wait in a partition. */
  let partitioned: Array<(retransmitMillis: number) => Promise<void>> | undefined

  const server = await listen((client) => {
    const upstream = Net.connect({ host: "127.0.0.1", port, noDelay: true })
    const up = makePipe(client, upstream, () => faults.bytesPerSecond)
    const down = makePipe(upstream, client, () => faults.bytesPerSecond)
    let isCut = false
    const cut = (): void => {
      isCut = true
      queueMicrotask(() => down.later(() => client.destroySoon()))
    }
    let held: Array<Buffer> = []
    let isReset = false
    const deliverHeld = async (retransmitMillis: number): Promise<void> => {
      if (client.destroyed && !isReset) await sleep(retransmitMillis)
      if (!isReset) up.send(Buffer.concat(held))
      held = []
      if (client.destroyed) up.later(() => upstream.end())
    }
    client.on("error", () => (isReset = true))
    client.on("close", () => (held.length === 0 || isReset) && upstream.destroy())
    upstream.on("error", () => {}).on("close", cut)
    client.on("data", (chunk: Buffer) => {
      if (state.isRecording) requests.push(chunk.toString("latin1"))
      const passed = Buffer.from((faults.request === undefined ? chunk : faults.request(chunk, cut)) ?? "")
      if (partitioned === undefined) up.send(passed)
      else if (held.push(passed) === 1) partitioned.push(deliverHeld)
    })
    upstream.on("data", (chunk: Buffer) => {
      // A socket that was paused emits several chunks at once. One that followed a shortened chunk would leave a gap.
      if (isCut) return
      const passed = Buffer.from((faults.reply === undefined ? chunk : faults.reply(chunk, cut)) ?? "")
      down.send(passed, performance.now() + faults.delayMillis, () => faults.pieceBytes)
    })
  })

  /**
   * Holds requests as the client's kernel does while a link is down, and gives the function that brings the link back.
   * What a closed connection had written then arrives after `retransmitMillis`, unless that connection was reset.
   */
  const partition = () => {
    const connections: NonNullable<typeof partitioned> = (partitioned = [])
    return async (retransmitMillis = 0): Promise<void> => {
      // Lets a reset that has just been sent arrive.
      await sleep(1)
      await new Promise(setImmediate)
      partitioned = undefined
      await Promise.all(connections.map((deliverHeld) => deliverHeld(retransmitMillis)))
    }
  }

  const heal = (): void => void Object.assign(faults, noFaults())
  return { ...server, faults, requests, state, partition, heal }
}
