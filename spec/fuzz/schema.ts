// The SQL that builds a world twice: whole, and as a reference that holds only the scope's rows.

import pg from 'pg';

const { escapeIdentifier: name, escapeLiteral: literal } = pg;
const qualified = (relation) => `${relation.schema}.${name(relation.name)}`;

/** A key that is left out falls to another organization here, so forgetting to fill it in shows. */
export function wholeSchema(world) {
  const defaultOf = (key) => (key.parent ? key.parent.hidden[0]?.id : world.foreign[0]);
  return schema(world, (table) => table.rows, defaultOf);
}

export function referenceSchema(world) {
  const rowsOf = (table) => [...table.owned, ...table.shared];
  const defaultOf = (key, table) =>
    key.parent ? undefined : table.keys.length > 1 ? unfilled(key) : world.own[0];
  const keyed = world.tables.filter(({ keys }) => keys.length > 0);
  return [schema(world, rowsOf, defaultOf), ...keyed.map((table) => triggers(world, table))].join(';\n');
}

function schema({ tables, views }, rowsOf, defaultOf) {
  const created = tables.flatMap((table) => {
    const columns = table.columns.map((column) => {
      const value = column.isKey ? defaultOf(column, table) : undefined;
      return `${name(column.name)} ${column.sqlType} DEFAULT ${value === undefined ? 'NULL' : literal(String(value))}`;
    });
    const self = qualified(table);
    return [
      `CREATE TABLE ${self} (${columns}${table.unique ? ', PRIMARY KEY (id)' : ''})` +
        (table.partitioned ? ` PARTITION BY RANGE (id); ${partitions(table)}` : ''),
      `INSERT INTO ${self} SELECT * FROM json_populate_recordset(NULL::${self}, ${literal(JSON.stringify(rowsOf(table)))})`,
      `ANALYZE ${self}`,
    ];
  });
  const lines = tables.map((table) => `SELECT '${qualified(table)} ' || t::text FROM ${qualified(table)} t`);
  return [
    'DROP SCHEMA IF EXISTS public, billing, oracle CASCADE',
    'CREATE SCHEMA public; CREATE SCHEMA billing; CREATE SCHEMA oracle',
    ...created,
    ...views.flatMap((view) =>
      view.definition ? `CREATE VIEW ${qualified(view)} AS ${view.definition}` : [],
    ),
    `CREATE FUNCTION oracle.contents() RETURNS text STABLE LANGUAGE plpgsql AS $$
      BEGIN RETURN array_to_string(ARRAY(${lines.join(' UNION ALL ')}), chr(1)); END $$`,
  ].join(';\n');
}

function partitions({ name }) {
  return `CREATE TABLE ${name}_early PARTITION OF ${name} FOR VALUES FROM (0) TO (6);
    CREATE TABLE ${name}_late PARTITION OF ${name} DEFAULT`;
}

/** Stands for a key that was left out of a row with several keys. */
const unfilled = ({ sqlType }) => (sqlType === 'uuid' ? '0'.repeat(32) : '-1');

/**
 * Reports each row whose keys are written, and adds the two rules that a plain table lacks: shared rows
 * are never changed, and a row with several keys gets the organization only if it names no other owner.
 */
function triggers({ own }, table) {
  const keys = table.keys.map((key) => name(key.name));
  const direct = table.keys.length > 1 && table.keys.find(({ parent }) => !parent);
  const fill = direct
    ? `IF NEW.${name(direct.name)} = '${unfilled(direct)}' THEN
         filled := TG_OP = 'UPDATE' OR num_nonnulls(${keys.map((key) => `NEW.${key}`)}) = 1;
         NEW.${name(direct.name)} := CASE WHEN filled THEN ${literal(own[0])} END;
       END IF;`
    : '';
  const on = (step, events, body) => {
    const routine = `oracle.${name(`${step} ${table.schema} ${table.name}`)}`;
    return `CREATE FUNCTION ${routine}() RETURNS trigger LANGUAGE plpgsql AS $body$
        DECLARE filled boolean; BEGIN ${body} RETURN COALESCE(NEW, OLD); END $body$;
      CREATE TRIGGER ${step} BEFORE ${events} ON ${qualified(table)} FOR EACH ROW EXECUTE FUNCTION ${routine}();`;
  };
  const report = `RAISE NOTICE '%', json_build_object(
    'schema', '${table.schema}', 'name', '${table.name}', 'row', NEW, 'old', OLD, 'filled', filled);`;
  return (
    (table.sharedRows
      ? on('keep', 'UPDATE OR DELETE', `IF OLD.${keys[0]} IS NULL THEN RETURN NULL; END IF;`)
      : '') + on('report', `INSERT OR UPDATE OF ${keys}`, fill + report)
  );
}
