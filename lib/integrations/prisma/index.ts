export { isolatePrisma, type PrismaOptions } from './isolate';
