-- A store of format 1. Never change this file: every later release must read it as it is.
PRAGMA application_id = 1297043023;
PRAGMA user_version = 1;
CREATE TABLE study (manifest TEXT NOT NULL);
CREATE TABLE environments (versions TEXT PRIMARY KEY);
CREATE TABLE solves (
    point INTEGER NOT NULL, draw INTEGER NOT NULL, status TEXT NOT NULL, value REAL,
    bound REAL, reason TEXT NOT NULL, seconds REAL, result TEXT, UNIQUE (point, draw));
INSERT INTO study VALUES ('{
    "scenario": {"problem": "a-plugin-that-is-gone"}, "inputs": {}, "draws": 3, "seed": 5,
    "objective": "rate", "unit": "bit/s", "added_later": true,
    "axes": [
        {"key": "case", "labels": ["A", "=B, too"], "numbers": null, "unit": ""},
        {"key": "link.noise", "labels": ["-30 dBm", "-40 dBm"], "numbers": [-30.0, -40.0], "unit": "dBm"}
    ]}');
INSERT INTO environments VALUES ('{"monoopt": "0.1.0"}');
INSERT INTO solves VALUES
    (1, 0, 'heuristic', 4.0, NULL, '', 0.5, '{"design": {"p": [7], "w": {"re": [[1, 2]], "im": [[3, 4]]}}}'),
    (0, 0, 'optimal', 1.0, 1.5, '', 0.5, '{"design": {"p": [1, 2], "name": "text"}}'),
    (0, 1, 'relaxation_gap', 2.0, 2.5, '', 0.5, '{"design": {"p": [3, 4]}}'),
    (0, 2, 'time_limit', 3.0, 5.0, '', 0.5, '{"design": {"p": [5, "Infinity"]}}'),
    (1, 1, 'failed', NULL, NULL, '@sum(1)', 0.5, NULL),
    (2, 0, 'infeasible', NULL, NULL, '', 0.5, '{"design": null}');
