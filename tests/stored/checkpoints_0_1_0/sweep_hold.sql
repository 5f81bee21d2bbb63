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
INSERT INTO "studies" VALUES(1,'points-3a5c397649f7');
INSERT INTO "studies" VALUES(2,'points-76fd1a28cb66');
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
INSERT INTO "trial_user_attributes" VALUES(2,1,'answer','"{\"as stated\":{\"result\":{\"objective\":0.8271840261275244,\"costs\":{\"left\":0.7034674224032925,\"effort\":0.12371660372423186},\"outputs\":{},\"constraints\":{},\"peak\":{\"of\":\"X\",\"value\":1.0,\"time\":0.0},\"format\":1,\"status\":\"solved\",\"policy\":\"only\",\"decisions\":{},\"controls\":{\"u\":{\"times\":[0.0,0.5,1.0],\"values\":[0.3517337113843905,0.35173371138437387]}},\"switches\":[],\"end\":1.0,\"check\":{\"gap\":1.3153283063579337e-14,\"passed\":true},\"warnings\":[],\"baseline\":{\"objective\":1.0,\"costs\":{\"left\":1.0,\"effort\":0.0},\"outputs\":{},\"constraints\":{},\"peak\":{\"of\":\"X\",\"value\":1.0,\"time\":0.0}},\"method\":\"direct collocation from several starts\",\"seed\":3,\"tolerance\":0.0001,\"versions\":{\"policyopt\":\"0.1.0\",\"casadi\":\"3.8.2\",\"optuna\":\"5.1.0\",\"numpy\":\"2.4.6\",\"scipy\":\"1.17.1\",\"python\":\"3.11.7\"},\"problem\":{\"horizon\":1.0,\"model\":{\"parameters\":{\"k\":1.0,\"u\":0.0},\"compartments\":{\"X\":1.0},\"flows\":{\"out\":\"X -> : k * u * X\"}},\"costs\":{\"left\":\"final(X)\",\"effort\":\"integral(u^2)\"},\"policies\":{\"only\":{\"controls\":{\"u\":{\"min\":0.1,\"max\":1.0,\"step\":0.5}}}}}},\"rivals\":[]}}"');
INSERT INTO "trial_user_attributes" VALUES(3,2,'point','"k=1.5"');
INSERT INTO "trial_user_attributes" VALUES(4,2,'answer','"{\"k=1.5\":{\"result\":{\"objective\":0.7137355872830495,\"costs\":{\"left\":0.5900189835588177,\"effort\":0.12371660372423186},\"outputs\":{},\"constraints\":{},\"peak\":{\"of\":\"X\",\"value\":1.0,\"time\":0.0},\"format\":1,\"status\":\"simulated\",\"policy\":\"only\",\"decisions\":{},\"controls\":{\"u\":{\"times\":[0.0,0.5,1.0],\"values\":[0.3517337113843905,0.35173371138437387]}},\"switches\":[],\"end\":1.0,\"check\":{\"gap\":1.483956782264755e-13,\"passed\":true},\"warnings\":[],\"baseline\":{\"objective\":1.0,\"costs\":{\"left\":1.0,\"effort\":0.0},\"outputs\":{},\"constraints\":{},\"peak\":{\"of\":\"X\",\"value\":1.0,\"time\":0.0}},\"method\":\"reference simulator\",\"versions\":{\"policyopt\":\"0.1.0\",\"casadi\":\"3.8.2\",\"optuna\":\"5.1.0\",\"numpy\":\"2.4.6\",\"scipy\":\"1.17.1\",\"python\":\"3.11.7\"},\"problem\":{\"horizon\":1.0,\"model\":{\"parameters\":{\"k\":1.5,\"u\":0.0},\"compartments\":{\"X\":1.0},\"flows\":{\"out\":\"X -> : k * u * X\"}},\"costs\":{\"left\":\"final(X)\",\"effort\":\"integral(u^2)\"},\"policies\":{\"only\":{\"controls\":{\"u\":{\"min\":0.1,\"max\":1.0,\"step\":0.5}}}}}},\"rivals\":[]}}"');
INSERT INTO "trial_user_attributes" VALUES(5,3,'point','"k=2"');
INSERT INTO "trial_user_attributes" VALUES(6,3,'answer','"{\"k=2\":{\"result\":{\"objective\":0.6185830181069641,\"costs\":{\"left\":0.49486641438273227,\"effort\":0.12371660372423186},\"outputs\":{},\"constraints\":{},\"peak\":{\"of\":\"X\",\"value\":1.0,\"time\":0.0},\"format\":1,\"status\":\"simulated\",\"policy\":\"only\",\"decisions\":{},\"controls\":{\"u\":{\"times\":[0.0,0.5,1.0],\"values\":[0.3517337113843905,0.35173371138437387]}},\"switches\":[],\"end\":1.0,\"check\":{\"gap\":8.117808917139185e-13,\"passed\":true},\"warnings\":[],\"baseline\":{\"objective\":1.0,\"costs\":{\"left\":1.0,\"effort\":0.0},\"outputs\":{},\"constraints\":{},\"peak\":{\"of\":\"X\",\"value\":1.0,\"time\":0.0}},\"method\":\"reference simulator\",\"versions\":{\"policyopt\":\"0.1.0\",\"casadi\":\"3.8.2\",\"optuna\":\"5.1.0\",\"numpy\":\"2.4.6\",\"scipy\":\"1.17.1\",\"python\":\"3.11.7\"},\"problem\":{\"horizon\":1.0,\"model\":{\"parameters\":{\"k\":2.0,\"u\":0.0},\"compartments\":{\"X\":1.0},\"flows\":{\"out\":\"X -> : k * u * X\"}},\"costs\":{\"left\":\"final(X)\",\"effort\":\"integral(u^2)\"},\"policies\":{\"only\":{\"controls\":{\"u\":{\"min\":0.1,\"max\":1.0,\"step\":0.5}}}}}},\"rivals\":[]}}"');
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
INSERT INTO "trials" VALUES(1,0,1,'COMPLETE','2026-12-21 10:10:45.015091','2026-12-21 10:10:45.015091');
INSERT INTO "trials" VALUES(2,0,2,'COMPLETE','2026-12-21 10:10:45.096657','2026-12-21 10:10:45.096657');
INSERT INTO "trials" VALUES(3,1,2,'COMPLETE','2026-12-21 10:10:45.134045','2026-12-21 10:10:45.134045');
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
