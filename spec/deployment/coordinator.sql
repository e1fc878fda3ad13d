-- The coordinator of two shards, each of which has a plain table `issues` with the same columns.

CREATE EXTENSION postgres_fdw;
CREATE SERVER shard_0 FOREIGN DATA WRAPPER postgres_fdw OPTIONS (host '127.0.0.1', port '6000', dbname 'postgres');
CREATE SERVER shard_1 FOREIGN DATA WRAPPER postgres_fdw OPTIONS (host '127.0.0.1', port '6001', dbname 'postgres');
CREATE USER MAPPING FOR CURRENT_USER SERVER shard_0 OPTIONS (user 'postgres');
CREATE USER MAPPING FOR CURRENT_USER SERVER shard_1 OPTIONS (user 'postgres');

CREATE TABLE issues (id int NOT NULL, org_id bigint NOT NULL, title text) PARTITION BY HASH (org_id);
CREATE FOREIGN TABLE issues_0 PARTITION OF issues FOR VALUES WITH (MODULUS 2, REMAINDER 0)
  SERVER shard_0 OPTIONS (table_name 'issues');
CREATE FOREIGN TABLE issues_1 PARTITION OF issues FOR VALUES WITH (MODULUS 2, REMAINDER 1)
  SERVER shard_1 OPTIONS (table_name 'issues');
