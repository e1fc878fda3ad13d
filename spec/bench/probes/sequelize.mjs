// Sequelize writes values into the text, so nearly every statement here is new and only its shape is known.

import { AsyncLocalStorage } from 'node:async_hooks';
import pg from 'pg';
import { DataTypes, Sequelize } from 'sequelize';
import { checkRows, load, ownRow, POOL_SIZE } from './load.mjs';
import { answer, setup, shardingKeys } from './probe.mjs';

const store = new AsyncLocalStorage();
let inScope = (organization, run) => store.run(organization, () => run({ org_id: store.getStore() }));
if (setup.kind === 'isolated') {
  const { createIsolation, withOrganization } = await import('pg-data-isolation');
  createIsolation({ shardingKeys, ...setup.options }).install(pg);
  inScope = (organization, run) => withOrganization(organization, () => run({}));
}

const sequelize = new Sequelize(setup.url, {
  dialectModule: pg,
  logging: false,
  pool: { max: POOL_SIZE, idle: 600_000 },
  define: { timestamps: false, freezeTableName: true },
});
const { BIGINT, INTEGER, TEXT } = DataTypes;
const Project = sequelize.define('projects', { org_id: BIGINT, name: TEXT });
const User = sequelize.define('users', { org_id: BIGINT, name: TEXT });
const Issue = sequelize.define('issues', { org_id: BIGINT, title: TEXT });
const Comment = sequelize.define('comments', { org_id: BIGINT, issue_id: INTEGER, body: TEXT });
Issue.belongsTo(Project, { foreignKey: 'project_id' });
Issue.belongsTo(User, { foreignKey: 'author_id' });

/** `key` is the hand-written filter, or nothing. */
const WORKLOADS = {
  lookup: async (organization, key) => [
    await Issue.findOne({ where: { id: ownRow(organization, 1_000_000), ...key } }),
  ],
  page: (organization, key) =>
    Issue.findAll({
      where: { project_id: ownRow(organization, 1000), ...key },
      include: [
        { model: Project, required: true, where: key },
        { model: User, required: false, where: key },
      ],
      order: [['id', 'DESC']],
      limit: 20,
    }),
  insert: async (organization, key) => [
    await Comment.create({ issue_id: ownRow(organization, 1_000_000), body: 'Looks good.', ...key }),
  ],
};

answer(({ workload, milliseconds }) =>
  load(async (organization) => {
    const rows = await inScope(organization, (key) => WORKLOADS[workload](organization, key));
    checkRows(rows, workload === 'page' ? 20 : 1, organization);
  }, milliseconds),
);
