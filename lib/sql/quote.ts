/** The keywords of PostgreSQL 15 to 18 that cannot stand bare everywhere a name can. */
const KEYWORDS = new Set(
  `all analyse analyze and any array as asc asymmetric authorization between bigint binary bit boolean both case
  cast char character check coalesce collate collation column concurrently constraint create cross
  current_catalog current_date current_role current_schema current_time current_timestamp current_user dec
  decimal default deferrable desc distinct do else end except exists extract false fetch float for foreign
  freeze from full grant greatest group grouping having ilike in initially inner inout int integer intersect
  interval into is isnull join json json_array json_arrayagg json_exists json_object json_objectagg json_query
  json_scalar json_serialize json_table json_value lateral leading least left like limit localtime
  localtimestamp merge_action national natural nchar none normalize not notnull null nullif numeric offset on
  only or order out outer overlaps overlay placing position precision primary real references returning right
  row select session_user setof similar smallint some substring symmetric system_user table tablesample then
  time timestamp to trailing treat trim true union unique user using values varchar variadic verbose when where
  window with xmlattributes xmlconcat xmlelement xmlexists xmlforest xmlnamespaces xmlparse xmlpi xmlroot
  xmlserialize xmltable`.split(/\s+/),
);

/** An identifier, quoted only when it must be. */
export function quoteName(name: string): string {
  return /^[a-z_][a-z0-9_]*$/.test(name) && !KEYWORDS.has(name) ? name : `"${name.replaceAll('"', '""')}"`;
}

export function quoteQualified({ schema, name }: { schema?: string | undefined; name: string }): string {
  return schema === undefined ? quoteName(name) : `${quoteName(schema)}.${quoteName(name)}`;
}

/**
 * A string literal in printable ASCII, so that it reads the same under any client encoding and either
 * setting of standard_conforming_strings. It holds no `$`, so it may stand inside a dollar-quoted body.
 */
export function quoteLiteral(text: string): string {
  if (/^[\w-]*$/.test(text)) return `'${text}'`;
  const escaped = text.replace(/[^ -~]|[\\$]/gu, (char) => {
    const code = (char.codePointAt(0) ?? 0).toString(16);
    return code.length > 4 ? `\\U${code.padStart(8, '0')}` : `\\u${code.padStart(4, '0')}`;
  });
  return `${escaped === text ? '' : 'E'}'${escaped.replaceAll("'", "''")}'`;
}

/** The text form of an array, as the value of a parameter or a literal. */
export function arrayText(items: readonly string[]): string {
  let text = '';
  for (const item of items)
    text += `${text && ','}"${/["\\]/.test(item) ? item.replace(/["\\]/g, '\\$&') : item}"`;
  return `{${text}}`;
}
