export { isolateBullMQ } from './bullmq';
export { isolatePgBoss } from './pg-boss';
export { queuePool } from './queue-pool';
export { runJob, stampJob, type StampOptions } from './stamp';
