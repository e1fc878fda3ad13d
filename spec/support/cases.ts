import { readFixture } from './database';

/**
 * The cases of a file in fixtures/cases. Each begins with `-- case: name`, and may go on with
 *
 *   -- values: [1, "a"]   the parameters
 *   -- since: 17          the oldest PostgreSQL that runs it
 *   -- as: [1, 2]         the scope, if not organization 1 (or each in turn, for a read)
 *   -- expect: same       the default: just as on a database with only the organization's rows
 *              refused [CODE], same-or-refused, contained (no foreign row is shown or changed), fails
 */
export function readCases(file) {
  const blocks = readFixture(`cases/${file}`)
    .split(/^-- case: /m)
    .slice(1);
  return blocks.map((block) => {
    const [name, ...lines] = block.trimEnd().split('\n');
    const settings: Record<string, string> = {};
    const sql = lines.filter((line) => {
      const [, key, value] = /^-- (values|since|as|expect): (.*)/.exec(line) ?? [];
      if (key) settings[key] = value;
      return !key;
    });
    const [outcome, code] = (settings.expect ?? 'same').split(' ');
    return {
      name,
      text: sql.join('\n'),
      values: settings.values && JSON.parse(settings.values),
      scope: settings.as && JSON.parse(settings.as),
      since: Number(settings.since ?? 0),
      outcome,
      code,
    };
  });
}
