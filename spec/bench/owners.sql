-- A million attachments owned through 200,000 issues, and a million snippets of which half name their
-- organization and half one of 20,000 projects. Organization 1 owns 30% of each table, and 99 others share the rest.

CREATE FUNCTION pick(n int, among int) RETURNS int RETURN abs(hashint4(n)) % among;
CREATE FUNCTION owner(n int) RETURNS bigint RETURN CASE WHEN pick(n, 10) < 3 THEN 1 ELSE 2 + pick(n + 7, 99) END;

CREATE UNLOGGED TABLE issues AS SELECT n AS id, owner(n) AS org_id FROM generate_series(0, 199999) n;
CREATE UNLOGGED TABLE projects AS SELECT n AS id, owner(n) AS org_id FROM generate_series(0, 19999) n;
CREATE UNLOGGED TABLE attachments AS
  SELECT n AS id, pick(n + 3, 200000) AS issue_id FROM generate_series(1, 1000000) n;
CREATE UNLOGGED TABLE snippets AS
  SELECT n AS id, CASE WHEN n % 2 = 0 THEN owner(n) END AS org_id,
    CASE WHEN n % 2 = 1 THEN pick(n + 3, 20000) END AS project_id
  FROM generate_series(1, 1000000) n;

ALTER TABLE issues ADD PRIMARY KEY (id);
ALTER TABLE projects ADD PRIMARY KEY (id);
ALTER TABLE attachments ADD PRIMARY KEY (id);
ALTER TABLE snippets ADD PRIMARY KEY (id);
CREATE INDEX ON issues (org_id);
CREATE INDEX ON projects (org_id);
CREATE INDEX ON attachments (issue_id);
CREATE INDEX ON snippets (org_id);
CREATE INDEX ON snippets (project_id);
