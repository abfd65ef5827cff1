PRAGMA user_version = 1;
BEGIN TRANSACTION;
CREATE TABLE done (input TEXT PRIMARY KEY, record TEXT);
INSERT INTO "done" VALUES('"a.y4m"','{"output": "a.y4m", "metrics": "a.metrics.csv", "fingerprint": "c41064664c3b96a29cd69b2ae4fb6aa7740d6a6005bf927c37a2911ef5459996", "written": {"a.y4m": [[162, 1797822119467061697]], "a.metrics.csv": [[19, 1797822119467061697]]}, "frames": 1, "seconds": 0.02, "damage": null}');
COMMIT;
