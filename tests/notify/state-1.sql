-- A state file of format 1, with one incident whose opening waits. Never change it.
PRAGMA application_id = 1802399054;
PRAGMA user_version = 1;
BEGIN TRANSACTION;
CREATE TABLE cases (
    id TEXT PRIMARY KEY, family TEXT NOT NULL, began REAL NOT NULL,
    cleared_at REAL, due REAL, body TEXT NOT NULL
);
INSERT INTO "cases" VALUES('a1','["roof", "live", false, "fault"]',1800014340.0,NULL,NULL,'{"id": "a1", "revision": 0, "plant": "roof", "stream": "a", "run": "live", "replayed": false, "kind": "fault", "severity": "warning", "peak": "warning", "summary": "Vdc fell.", "began": 1800014340.0, "details": {"lost_kwh": 1.5}, "acknowledged": false, "muted_until": null, "arrived_at": 1800014400.0, "written_at": 1800014400.0, "cleared_at": null, "resolution": "", "causes": []}');
CREATE TABLE causes (
    id TEXT PRIMARY KEY, revision INTEGER NOT NULL, at REAL NOT NULL, body TEXT NOT NULL
);
INSERT INTO "causes" VALUES('a1',0,1800014400.0,'[{"name": "Vdc", "share": 0.75, "change": "fell"}, {"name": "If", "share": 0.25, "change": ""}]');
CREATE TABLE facts (name TEXT PRIMARY KEY, value TEXT NOT NULL);
INSERT INTO "facts" VALUES('first start','1800014400.0');
CREATE TABLE incidents (
    destination TEXT, id TEXT, family TEXT NOT NULL, began REAL NOT NULL,
    opened_at REAL NOT NULL, due REAL, told TEXT, PRIMARY KEY (destination, id)
);
INSERT INTO "incidents" VALUES('slack','a1','["roof", "live", false, "fault"]',1800014340.0,1800014430.0,NULL,'{"at": 1800014430.0, "peak": "warning", "acknowledged": false, "gists": {"a1": "warning Vdc"}}');
CREATE TABLE members (
    alarm TEXT REFERENCES cases ON DELETE CASCADE, destination TEXT, incident TEXT NOT NULL,
    PRIMARY KEY (alarm, destination)
);
INSERT INTO "members" VALUES('a1','slack','a1');
CREATE TABLE outbox (
    number INTEGER PRIMARY KEY AUTOINCREMENT, destination TEXT NOT NULL, incident TEXT NOT NULL,
    step TEXT NOT NULL, at REAL NOT NULL, body TEXT NOT NULL,
    state TEXT NOT NULL DEFAULT 'waiting', tries INTEGER NOT NULL DEFAULT 0,
    reason TEXT NOT NULL DEFAULT ''
);
INSERT INTO "outbox" VALUES(1,'slack','a1','opened',1800014430.0,'{"incident": "a1", "step": "opened", "at": 1800014430.0, "opened_at": 1800014430.0, "began": 1800014340.0, "streams": 1, "streams_standing": 1, "alarms": 1, "cases": [{"id": "a1", "revision": 0, "plant": "roof", "stream": "a", "run": "live", "replayed": false, "kind": "fault", "severity": "warning", "peak": "warning", "summary": "Vdc fell.", "began": 1800014340.0, "details": {"lost_kwh": 1.5}, "acknowledged": false, "muted_until": null, "arrived_at": 1800014400.0, "written_at": 1800014400.0, "cleared_at": null, "resolution": "", "causes": [{"name": "Vdc", "share": 0.75, "change": "fell"}, {"name": "If", "share": 0.25, "change": ""}]}]}','waiting',0,'');
CREATE INDEX cases_family ON cases (family, began);
CREATE INDEX cases_due ON cases (due);
CREATE INDEX incidents_family ON incidents (destination, family);
CREATE INDEX incidents_due ON incidents (due);
CREATE INDEX members_incident ON members (destination, incident);
CREATE INDEX outbox_turn ON outbox (destination, state, tries, number);
CREATE INDEX outbox_incident ON outbox (destination, incident, number)
;
DELETE FROM "sqlite_sequence";
INSERT INTO "sqlite_sequence" VALUES('outbox',1);
COMMIT;
