export * as NodeMemcached from "./NodeMemcached.ts"
