BEGIN TRANSACTION;
CREATE TABLE alembic_version (
	version_num VARCHAR(32) NOT NULL,
	CONSTRAINT alembic_version_pkc PRIMARY KEY (version_num)
);
INSERT INTO "alembic_version" VALUES('v3.2.0.a');
CREATE TABLE studies (
	study_id INTEGER NOT NULL,
	study_name VARCHAR(512) NOT NULL,
	PRIMARY KEY (study_id)
);
INSERT INTO "studies" VALUES(1,'points-086db10d12eb');
INSERT INTO "studies" VALUES(2,'points-f4915e96f75f');
INSERT INTO "studies" VALUES(3,'points-52160f157aba');
CREATE TABLE study_directions (
	study_direction_id INTEGER NOT NULL,
	direction VARCHAR(8) NOT NULL,
	study_id INTEGER NOT NULL,
	objective INTEGER NOT NULL,
	PRIMARY KEY (study_direction_id),
	UNIQUE (study_id, objective),
	FOREIGN KEY(study_id) REFERENCES studies (study_id)
);
INSERT INTO "study_directions" VALUES(1,'MINIMIZE',1,0);
INSERT INTO "study_directions" VALUES(2,'MINIMIZE',2,0);
INSERT INTO "study_directions" VALUES(3,'MINIMIZE',3,0);
CREATE TABLE study_system_attributes (
	study_system_attribute_id INTEGER NOT NULL,
	study_id INTEGER,
	"key" VARCHAR(512),
	value_json TEXT,
	PRIMARY KEY (study_system_attribute_id),
	UNIQUE (study_id, "key"),
	FOREIGN KEY(study_id) REFERENCES studies (study_id)
);
CREATE TABLE study_user_attributes (
	study_user_attribute_id INTEGER NOT NULL,
	study_id INTEGER,
	"key" VARCHAR(512),
	value_json TEXT,
	PRIMARY KEY (study_user_attribute_id),
	UNIQUE (study_id, "key"),
	FOREIGN KEY(study_id) REFERENCES studies (study_id)
);
CREATE TABLE trial_heartbeats (
	trial_heartbeat_id INTEGER NOT NULL,
	trial_id INTEGER NOT NULL,
	heartbeat DATETIME NOT NULL,
	PRIMARY KEY (trial_heartbeat_id),
	UNIQUE (trial_id),
	FOREIGN KEY(trial_id) REFERENCES trials (trial_id)
);
CREATE TABLE trial_intermediate_values (
	trial_intermediate_value_id INTEGER NOT NULL,
	trial_id INTEGER NOT NULL,
	step INTEGER NOT NULL,
	intermediate_value FLOAT,
	intermediate_value_type VARCHAR(7) NOT NULL,
	PRIMARY KEY (trial_intermediate_value_id),
	UNIQUE (trial_id, step),
	FOREIGN KEY(trial_id) REFERENCES trials (trial_id)
);
CREATE TABLE trial_params (
	param_id INTEGER NOT NULL,
	trial_id INTEGER,
	param_name VARCHAR(512),
	param_value FLOAT,
	distribution_json TEXT,
	PRIMARY KEY (param_id),
	UNIQUE (trial_id, param_name),
	FOREIGN KEY(trial_id) REFERENCES trials (trial_id)
);
CREATE TABLE trial_system_attributes (
	trial_system_attribute_id INTEGER NOT NULL,
	trial_id INTEGER,
	"key" VARCHAR(512),
	value_json TEXT,
	PRIMARY KEY (trial_system_attribute_id),
	UNIQUE (trial_id, "key"),
	FOREIGN KEY(trial_id) REFERENCES trials (trial_id)
);
CREATE TABLE trial_user_attributes (
	trial_user_attribute_id INTEGER NOT NULL,
	trial_id INTEGER,
	"key" VARCHAR(512),
	value_json TEXT,
	PRIMARY KEY (trial_user_attribute_id),
	UNIQUE (trial_id, "key"),
	FOREIGN KEY(trial_id) REFERENCES trials (trial_id)
);
INSERT INTO "trial_user_attributes" VALUES(1,1,'point','"as stated"');
INSERT INTO "trial_user_attributes" VALUES(2,1,'answer','"{\"as stated\":{\"result\":{\"objective\":0.8271840261275241,\"costs\":{\"left\":0.7034674224756875,\"effort\":0.12371660365183659},\"outputs\":{},\"constraints\":{},\"peak\":{\"of\":\"X\",\"value\":1.0,\"time\":0.0},\"format\":1,\"status\":\"solved\",\"policy\":\"only\",\"decisions\":{},\"controls\":{\"u\":{\"times\":[0.0,0.5,1.0],\"values\":[0.35173371128147835,0.35173371128146197]}},\"switches\":[],\"end\":1.0,\"check\":{\"gap\":1.3421717411815654e-14,\"passed\":true},\"warnings\":[],\"baseline\":{\"objective\":1.0,\"costs\":{\"left\":1.0,\"effort\":0.0},\"outputs\":{},\"constraints\":{},\"peak\":{\"of\":\"X\",\"value\":1.0,\"time\":0.0}},\"method\":\"direct collocation from several starts\",\"seed\":0,\"tolerance\":0.0001,\"versions\":{\"policyopt\":\"0.1.0\",\"casadi\":\"3.8.2\",\"optuna\":\"5.1.0\",\"numpy\":\"2.4.6\",\"scipy\":\"1.17.1\",\"python\":\"3.11.7\"},\"problem\":{\"horizon\":1.0,\"model\":{\"parameters\":{\"k\":1.0,\"u\":0.0},\"compartments\":{\"X\":1.0},\"flows\":{\"out\":\"X -> : k * u * X\"}},\"costs\":{\"left\":\"final(X)\",\"effort\":\"integral(u^2)\"},\"policies\":{\"only\":{\"controls\":{\"u\":{\"min\":0.1,\"max\":1.0,\"step\":0.5}}}}}},\"rivals\":[]}}"');
INSERT INTO "trial_user_attributes" VALUES(3,2,'point','"k lower"');
INSERT INTO "trial_user_attributes" VALUES(4,2,'answer','"{\"k lower\":{\"result\":{\"objective\":0.8519293308577452,\"costs\":{\"left\":0.7408003393121184,\"effort\":0.11112899154562687},\"outputs\":{},\"constraints\":{},\"peak\":{\"of\":\"X\",\"value\":1.0,\"time\":0.0},\"format\":1,\"status\":\"solved\",\"policy\":\"only\",\"decisions\":{},\"controls\":{\"u\":{\"times\":[0.0,0.5,1.0],\"values\":[0.3333601529061808,0.3333601529061647]}},\"switches\":[],\"end\":1.0,\"check\":{\"gap\":5.082428364895808e-15,\"passed\":true},\"warnings\":[],\"baseline\":{\"objective\":1.0,\"costs\":{\"left\":1.0,\"effort\":0.0},\"outputs\":{},\"constraints\":{},\"peak\":{\"of\":\"X\",\"value\":1.0,\"time\":0.0}},\"method\":\"direct collocation from several starts\",\"seed\":0,\"tolerance\":0.0001,\"versions\":{\"policyopt\":\"0.1.0\",\"casadi\":\"3.8.2\",\"optuna\":\"5.1.0\",\"numpy\":\"2.4.6\",\"scipy\":\"1.17.1\",\"python\":\"3.11.7\"},\"problem\":{\"horizon\":1.0,\"model\":{\"parameters\":{\"k\":0.9,\"u\":0.0},\"compartments\":{\"X\":1.0},\"flows\":{\"out\":\"X -> : k * u * X\"}},\"costs\":{\"left\":\"final(X)\",\"effort\":\"integral(u^2)\"},\"policies\":{\"only\":{\"controls\":{\"u\":{\"min\":0.1,\"max\":1.0,\"step\":0.5}}}}}},\"rivals\":[]}}"');
INSERT INTO "trial_user_attributes" VALUES(5,3,'point','"k higher"');
INSERT INTO "trial_user_attributes" VALUES(6,3,'answer','"{\"k higher\":{\"result\":{\"objective\":0.8025333741289015,\"costs\":{\"left\":0.6676799343543688,\"effort\":0.13485343977453268},\"outputs\":{},\"constraints\":{},\"peak\":{\"of\":\"X\",\"value\":1.0,\"time\":0.0},\"format\":1,\"status\":\"solved\",\"policy\":\"only\",\"decisions\":{},\"controls\":{\"u\":{\"times\":[0.0,0.5,1.0],\"values\":[0.3672239640526461,0.36722396405262864]}},\"switches\":[],\"end\":1.0,\"check\":{\"gap\":2.9881395721309436e-14,\"passed\":true},\"warnings\":[],\"baseline\":{\"objective\":1.0,\"costs\":{\"left\":1.0,\"effort\":0.0},\"outputs\":{},\"constraints\":{},\"peak\":{\"of\":\"X\",\"value\":1.0,\"time\":0.0}},\"method\":\"direct collocation from several starts\",\"seed\":0,\"tolerance\":0.0001,\"versions\":{\"policyopt\":\"0.1.0\",\"casadi\":\"3.8.2\",\"optuna\":\"5.1.0\",\"numpy\":\"2.4.6\",\"scipy\":\"1.17.1\",\"python\":\"3.11.7\"},\"problem\":{\"horizon\":1.0,\"model\":{\"parameters\":{\"k\":1.1,\"u\":0.0},\"compartments\":{\"X\":1.0},\"flows\":{\"out\":\"X -> : k * u * X\"}},\"costs\":{\"left\":\"final(X)\",\"effort\":\"integral(u^2)\"},\"policies\":{\"only\":{\"controls\":{\"u\":{\"min\":0.1,\"max\":1.0,\"step\":0.5}}}}}},\"rivals\":[]}}"');
INSERT INTO "trial_user_attributes" VALUES(7,4,'point','"the plan shifted"');
INSERT INTO "trial_user_attributes" VALUES(8,4,'answer','"{\"the plan shifted\":{\"result\":{\"objective\":0.8609143847298715,\"costs\":{\"left\":0.7681269319909926,\"effort\":0.09278745273887888},\"outputs\":{},\"constraints\":{},\"peak\":{\"of\":\"X\",\"value\":1.0,\"time\":0.0},\"format\":1,\"status\":\"simulated\",\"policy\":\"only\",\"decisions\":{},\"controls\":{\"u\":{\"times\":[0.25,0.75,1.0],\"values\":[0.35173371128147835,0.35173371128146197]}},\"switches\":[],\"end\":1.0,\"check\":{\"gap\":1.1090438469990474e-14,\"passed\":true},\"warnings\":[],\"baseline\":{\"objective\":1.0,\"costs\":{\"left\":1.0,\"effort\":0.0},\"outputs\":{},\"constraints\":{},\"peak\":{\"of\":\"X\",\"value\":1.0,\"time\":0.0}},\"method\":\"reference simulator\",\"versions\":{\"policyopt\":\"0.1.0\",\"casadi\":\"3.8.2\",\"optuna\":\"5.1.0\",\"numpy\":\"2.4.6\",\"scipy\":\"1.17.1\",\"python\":\"3.11.7\"},\"problem\":{\"horizon\":1.0,\"model\":{\"parameters\":{\"k\":1.0,\"u\":0.0},\"compartments\":{\"X\":1.0},\"flows\":{\"out\":\"X -> : k * u * X\"}},\"costs\":{\"left\":\"final(X)\",\"effort\":\"integral(u^2)\"},\"policies\":{\"only\":{\"controls\":{\"u\":{\"min\":0.1,\"max\":1.0,\"step\":0.5}}}}}},\"rivals\":[]}}"');
INSERT INTO "trial_user_attributes" VALUES(9,5,'point','"starting late"');
INSERT INTO "trial_user_attributes" VALUES(10,5,'answer','"{\"starting late\":{\"result\":{\"objective\":0.8603049289084159,\"costs\":{\"left\":0.7537724961363254,\"effort\":0.10653243277209061},\"outputs\":{},\"constraints\":{},\"peak\":{\"of\":\"X\",\"value\":1.0,\"time\":0.0},\"format\":1,\"status\":\"solved\",\"policy\":\"only\",\"decisions\":{},\"controls\":{\"u\":{\"times\":[0.25,0.5,1.0],\"values\":[0.3768862471935521,0.37688624793478687]}},\"switches\":[],\"end\":1.0,\"check\":{\"gap\":1.5356943275685702e-14,\"passed\":true},\"warnings\":[],\"baseline\":{\"objective\":1.0,\"costs\":{\"left\":1.0,\"effort\":0.0},\"outputs\":{},\"constraints\":{},\"peak\":{\"of\":\"X\",\"value\":1.0,\"time\":0.0}},\"method\":\"direct collocation from several starts\",\"seed\":0,\"tolerance\":0.0001,\"versions\":{\"policyopt\":\"0.1.0\",\"casadi\":\"3.8.2\",\"optuna\":\"5.1.0\",\"numpy\":\"2.4.6\",\"scipy\":\"1.17.1\",\"python\":\"3.11.7\"},\"problem\":{\"horizon\":1.0,\"model\":{\"parameters\":{\"k\":1.0,\"u\":0.0},\"compartments\":{\"X\":1.0},\"flows\":{\"out\":\"X -> : k * u * X\"}},\"costs\":{\"left\":\"final(X)\",\"effort\":\"integral(u^2)\"},\"policies\":{\"only\":{\"controls\":{\"u\":{\"min\":0.1,\"max\":1.0,\"step\":0.5,\"start\":\"max(0, 0.25)\"}}}}}},\"rivals\":[]}}"');
INSERT INTO "trial_user_attributes" VALUES(11,6,'point','"from as stated to k lower"');
INSERT INTO "trial_user_attributes" VALUES(12,6,'answer','"{}"');
INSERT INTO "trial_user_attributes" VALUES(13,7,'point','"from as stated to k higher"');
INSERT INTO "trial_user_attributes" VALUES(14,7,'answer','"{}"');
CREATE TABLE trial_values (
	trial_value_id INTEGER NOT NULL,
	trial_id INTEGER NOT NULL,
	objective INTEGER NOT NULL,
	value FLOAT,
	value_type VARCHAR(7) NOT NULL,
	PRIMARY KEY (trial_value_id),
	UNIQUE (trial_id, objective),
	FOREIGN KEY(trial_id) REFERENCES trials (trial_id)
);
INSERT INTO "trial_values" VALUES(1,1,0,0.0,'FINITE');
INSERT INTO "trial_values" VALUES(2,2,0,0.0,'FINITE');
INSERT INTO "trial_values" VALUES(3,3,0,0.0,'FINITE');
INSERT INTO "trial_values" VALUES(4,4,0,0.0,'FINITE');
INSERT INTO "trial_values" VALUES(5,5,0,0.0,'FINITE');
INSERT INTO "trial_values" VALUES(6,6,0,0.0,'FINITE');
INSERT INTO "trial_values" VALUES(7,7,0,0.0,'FINITE');
CREATE TABLE trials (
	trial_id INTEGER NOT NULL,
	number INTEGER,
	study_id INTEGER,
	state VARCHAR(8) NOT NULL,
	datetime_start DATETIME,
	datetime_complete DATETIME,
	PRIMARY KEY (trial_id),
	FOREIGN KEY(study_id) REFERENCES studies (study_id)
);
INSERT INTO "trials" VALUES(1,0,1,'COMPLETE','2026-12-21 10:10:47.011266','2026-12-21 10:10:47.011266');
INSERT INTO "trials" VALUES(2,0,2,'COMPLETE','2026-12-21 10:10:47.217789','2026-12-21 10:10:47.217789');
INSERT INTO "trials" VALUES(3,1,2,'COMPLETE','2026-12-21 10:10:47.384185','2026-12-21 10:10:47.384185');
INSERT INTO "trials" VALUES(4,2,2,'COMPLETE','2026-12-21 10:10:47.422323','2026-12-21 10:10:47.422323');
INSERT INTO "trials" VALUES(5,3,2,'COMPLETE','2026-12-21 10:10:47.596099','2026-12-21 10:10:47.596099');
INSERT INTO "trials" VALUES(6,0,3,'COMPLETE','2026-12-21 10:10:47.665309','2026-12-21 10:10:47.665309');
INSERT INTO "trials" VALUES(7,1,3,'COMPLETE','2026-12-21 10:10:47.684795','2026-12-21 10:10:47.684795');
CREATE TABLE version_info (
	version_info_id INTEGER NOT NULL,
	schema_version INTEGER,
	library_version VARCHAR(256),
	PRIMARY KEY (version_info_id),
	CHECK (version_info_id=1)
);
INSERT INTO "version_info" VALUES(1,12,'5.1.0');
CREATE UNIQUE INDEX ix_studies_study_name ON studies (study_name);
CREATE INDEX ix_trials_study_id ON trials (study_id);
COMMIT;
