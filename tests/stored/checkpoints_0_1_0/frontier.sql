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
INSERT INTO "studies" VALUES(1,'points-039d13731afc');
INSERT INTO "studies" VALUES(2,'points-e9f11241de87');
INSERT INTO "studies" VALUES(3,'points-d567e47858ba');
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
INSERT INTO "trial_user_attributes" VALUES(1,1,'point','"only, least left"');
INSERT INTO "trial_user_attributes" VALUES(2,1,'answer','"{\"only, least left\":{\"result\":{\"objective\":0.3678794411714424,\"costs\":{\"minimized\":0.3678794411714424},\"outputs\":{\"left\":0.3678794411714424,\"effort\":0.9999999999999998},\"constraints\":{},\"peak\":{\"of\":\"X\",\"value\":1.0,\"time\":0.0},\"format\":1,\"status\":\"solved\",\"policy\":\"only\",\"decisions\":{\"u0\":1.0},\"controls\":{},\"switches\":[{\"measure\":\"all\",\"on\":0.0,\"off\":1.0}],\"end\":1.0,\"check\":{\"gap\":8.506853908030582e-12,\"passed\":true},\"warnings\":[{\"code\":\"at_bound\",\"message\":\"u0 sits on its upper bound, 1. If the range can be wider, it may do better.\"}],\"baseline\":{\"objective\":1.0,\"costs\":{\"minimized\":1.0},\"outputs\":{\"left\":1.0,\"effort\":0.0},\"constraints\":{},\"peak\":{\"of\":\"X\",\"value\":1.0,\"time\":0.0}},\"method\":\"a scan and an Optuna search, then a gradient polish\",\"seed\":0,\"tolerance\":0.0001,\"versions\":{\"policyopt\":\"0.1.0\",\"casadi\":\"3.8.2\",\"optuna\":\"5.1.0\",\"numpy\":\"2.4.6\",\"scipy\":\"1.17.1\",\"python\":\"3.11.7\"},\"problem\":{\"horizon\":1.0,\"model\":{\"parameters\":{\"k\":1.0,\"u\":0.0},\"compartments\":{\"X\":1.0},\"flows\":{\"out\":\"X -> : k * u * X\"}},\"costs\":{\"minimized\":\"final(X)\"},\"outputs\":{\"left\":\"final(X)\",\"effort\":\"integral(u^2)\"},\"policies\":{\"only\":{\"choose\":{\"u0\":{\"min\":0.1,\"max\":1.0}},\"measures\":{\"all\":{\"set\":{\"u\":\"u0\"}}}}}}},\"rivals\":[]}}"');
INSERT INTO "trial_user_attributes" VALUES(3,2,'point','"only, least effort"');
INSERT INTO "trial_user_attributes" VALUES(4,2,'answer','"{\"only, least effort\":{\"result\":{\"objective\":0.01,\"costs\":{\"minimized\":0.01},\"outputs\":{\"left\":0.9048374180359596,\"effort\":0.01},\"constraints\":{},\"peak\":{\"of\":\"X\",\"value\":1.0,\"time\":0.0},\"format\":1,\"status\":\"solved\",\"policy\":\"only\",\"decisions\":{\"u0\":0.1},\"controls\":{},\"switches\":[{\"measure\":\"all\",\"on\":0.0,\"off\":1.0}],\"end\":1.0,\"check\":{\"gap\":5.204170427930421e-16,\"passed\":true},\"warnings\":[{\"code\":\"at_bound\",\"message\":\"u0 sits on its lower bound, 0.1. If the range can be wider, it may do better.\"}],\"baseline\":{\"objective\":0.0,\"costs\":{\"minimized\":0.0},\"outputs\":{\"left\":1.0,\"effort\":0.0},\"constraints\":{},\"peak\":{\"of\":\"X\",\"value\":1.0,\"time\":0.0}},\"method\":\"a scan and an Optuna search, then a gradient polish\",\"seed\":0,\"tolerance\":0.0001,\"versions\":{\"policyopt\":\"0.1.0\",\"casadi\":\"3.8.2\",\"optuna\":\"5.1.0\",\"numpy\":\"2.4.6\",\"scipy\":\"1.17.1\",\"python\":\"3.11.7\"},\"problem\":{\"horizon\":1.0,\"model\":{\"parameters\":{\"k\":1.0,\"u\":0.0},\"compartments\":{\"X\":1.0},\"flows\":{\"out\":\"X -> : k * u * X\"}},\"costs\":{\"minimized\":\"integral(u^2)\"},\"outputs\":{\"left\":\"final(X)\",\"effort\":\"integral(u^2)\"},\"policies\":{\"only\":{\"choose\":{\"u0\":{\"min\":0.1,\"max\":1.0}},\"measures\":{\"all\":{\"set\":{\"u\":\"u0\"}}}}}}},\"rivals\":[]}}"');
INSERT INTO "trial_user_attributes" VALUES(5,3,'point','"from only, least effort to only, least left"');
INSERT INTO "trial_user_attributes" VALUES(6,3,'answer','"{\"only, left <= 0.63635843\":{\"result\":{\"objective\":0.2054685719175645,\"costs\":{\"effort\":0.20429767204899996,\"tie_break\":0.0011708998685645534},\"outputs\":{\"left\":0.636358624219866,\"effort\":0.20429767204899996},\"constraints\":{\"frontier\":{\"value\":0.636358624219866,\"limit\":0.636358429603701,\"met\":true,\"shadow_price\":-1.4187220124639697}},\"peak\":{\"of\":\"X\",\"value\":1.0,\"time\":0.0},\"format\":1,\"status\":\"solved\",\"policy\":\"only\",\"decisions\":{\"u0\":0.451993},\"controls\":{},\"switches\":[{\"measure\":\"all\",\"on\":0.0,\"off\":1.0}],\"end\":1.0,\"check\":{\"gap\":4.0525286212771243e-16,\"passed\":true},\"warnings\":[],\"baseline\":{\"objective\":0.00184,\"costs\":{\"effort\":0.0,\"tie_break\":0.00184},\"outputs\":{\"left\":1.0,\"effort\":0.0},\"constraints\":{\"frontier\":{\"value\":1.0,\"limit\":0.636358429603701,\"met\":false}},\"peak\":{\"of\":\"X\",\"value\":1.0,\"time\":0.0}},\"method\":\"a local solve from the optima of neighbouring points\",\"seed\":0,\"tolerance\":0.0001,\"versions\":{\"policyopt\":\"0.1.0\",\"casadi\":\"3.8.2\",\"optuna\":\"5.1.0\",\"numpy\":\"2.4.6\",\"scipy\":\"1.17.1\",\"python\":\"3.11.7\"},\"problem\":{\"horizon\":1.0,\"model\":{\"parameters\":{\"k\":1.0,\"u\":0.0,\"frontier_limit\":0.636358429603701},\"compartments\":{\"X\":1.0},\"flows\":{\"out\":\"X -> : k * u * X\"}},\"costs\":{\"effort\":\"integral(u^2)\",\"tie_break\":\"0.00184 * (final(X))\"},\"constraints\":{\"frontier\":\"final(X) <= frontier_limit\"},\"outputs\":{\"left\":\"final(X)\",\"effort\":\"integral(u^2)\"},\"policies\":{\"only\":{\"choose\":{\"u0\":{\"min\":0.1,\"max\":1.0}},\"measures\":{\"all\":{\"set\":{\"u\":\"u0\"}}}}}}},\"rivals\":[]},\"only, left <= 0.368416399\":{\"result\":{\"objective\":0.9977620151679887,\"costs\":{\"effort\":0.9970841286809999,\"tie_break\":0.0006778864869886904},\"outputs\":{\"left\":0.3684165690155926,\"effort\":0.9970841286809999},\"constraints\":{\"frontier\":{\"value\":0.3684165690155926,\"limit\":0.36841639914830693,\"met\":true,\"shadow_price\":-5.418882282210777}},\"peak\":{\"of\":\"X\",\"value\":1.0,\"time\":0.0},\"format\":1,\"status\":\"solved\",\"policy\":\"only\",\"decisions\":{\"u0\":0.998541},\"controls\":{},\"switches\":[{\"measure\":\"all\",\"on\":0.0,\"off\":1.0}],\"end\":1.0,\"check\":{\"gap\":5.229752322110294e-15,\"passed\":true},\"warnings\":[],\"baseline\":{\"objective\":0.00184,\"costs\":{\"effort\":0.0,\"tie_break\":0.00184},\"outputs\":{\"left\":1.0,\"effort\":0.0},\"constraints\":{\"frontier\":{\"value\":1.0,\"limit\":0.36841639914830693,\"met\":false}},\"peak\":{\"of\":\"X\",\"value\":1.0,\"time\":0.0}},\"method\":\"a scan and an Optuna search, then a gradient polish\",\"seed\":0,\"tolerance\":0.0001,\"versions\":{\"policyopt\":\"0.1.0\",\"casadi\":\"3.8.2\",\"optuna\":\"5.1.0\",\"numpy\":\"2.4.6\",\"scipy\":\"1.17.1\",\"python\":\"3.11.7\"},\"problem\":{\"horizon\":1.0,\"model\":{\"parameters\":{\"k\":1.0,\"u\":0.0,\"frontier_limit\":0.36841639914830693},\"compartments\":{\"X\":1.0},\"flows\":{\"out\":\"X -> : k * u * X\"}},\"costs\":{\"effort\":\"integral(u^2)\",\"tie_break\":\"0.00184 * (final(X))\"},\"constraints\":{\"frontier\":\"final(X) <= frontier_limit\"},\"outputs\":{\"left\":\"final(X)\",\"effort\":\"integral(u^2)\"},\"policies\":{\"only\":{\"choose\":{\"u0\":{\"min\":0.1,\"max\":1.0}},\"measures\":{\"all\":{\"set\":{\"u\":\"u0\"}}}}}}},\"rivals\":[]}}"');
INSERT INTO "trial_user_attributes" VALUES(7,4,'point','"from only, left <= 0.63635843 to only, left <= 0.368416399"');
INSERT INTO "trial_user_attributes" VALUES(8,4,'answer','"{\"only, left <= 0.502387597\":{\"result\":{\"objective\":0.47479554819252695,\"costs\":{\"effort\":0.4738711546889999,\"tie_break\":0.0009243935035271021},\"outputs\":{\"left\":0.5023877736560337,\"effort\":0.4738711546889999},\"constraints\":{\"frontier\":{\"value\":0.5023877736560337,\"limit\":0.5023875966177294,\"met\":true,\"shadow_price\":-2.738607244099339}},\"peak\":{\"of\":\"X\",\"value\":1.0,\"time\":0.0},\"format\":1,\"status\":\"solved\",\"policy\":\"only\",\"decisions\":{\"u0\":0.688383},\"controls\":{},\"switches\":[{\"measure\":\"all\",\"on\":0.0,\"off\":1.0}],\"end\":1.0,\"check\":{\"gap\":2.2214021959747167e-15,\"passed\":true},\"warnings\":[],\"baseline\":{\"objective\":0.00184,\"costs\":{\"effort\":0.0,\"tie_break\":0.00184},\"outputs\":{\"left\":1.0,\"effort\":0.0},\"constraints\":{\"frontier\":{\"value\":1.0,\"limit\":0.5023875966177294,\"met\":false}},\"peak\":{\"of\":\"X\",\"value\":1.0,\"time\":0.0}},\"method\":\"a local solve from the optima of neighbouring points\",\"seed\":0,\"tolerance\":0.0001,\"versions\":{\"policyopt\":\"0.1.0\",\"casadi\":\"3.8.2\",\"optuna\":\"5.1.0\",\"numpy\":\"2.4.6\",\"scipy\":\"1.17.1\",\"python\":\"3.11.7\"},\"problem\":{\"horizon\":1.0,\"model\":{\"parameters\":{\"k\":1.0,\"u\":0.0,\"frontier_limit\":0.5023875966177294},\"compartments\":{\"X\":1.0},\"flows\":{\"out\":\"X -> : k * u * X\"}},\"costs\":{\"effort\":\"integral(u^2)\",\"tie_break\":\"0.00184 * (final(X))\"},\"constraints\":{\"frontier\":\"final(X) <= frontier_limit\"},\"outputs\":{\"left\":\"final(X)\",\"effort\":\"integral(u^2)\"},\"policies\":{\"only\":{\"choose\":{\"u0\":{\"min\":0.1,\"max\":1.0}},\"measures\":{\"all\":{\"set\":{\"u\":\"u0\"}}}}}}},\"rivals\":[]}}"');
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
INSERT INTO "trials" VALUES(1,0,1,'COMPLETE','2026-12-21 10:10:45.484572','2026-12-21 10:10:45.484572');
INSERT INTO "trials" VALUES(2,1,1,'COMPLETE','2026-12-21 10:10:45.693411','2026-12-21 10:10:45.693411');
INSERT INTO "trials" VALUES(3,0,2,'COMPLETE','2026-12-21 10:10:46.307126','2026-12-21 10:10:46.307126');
INSERT INTO "trials" VALUES(4,0,3,'COMPLETE','2026-12-21 10:10:46.588327','2026-12-21 10:10:46.588327');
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
