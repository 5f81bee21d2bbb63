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
INSERT INTO "studies" VALUES(1,'late-129ddccfcd54');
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
INSERT INTO "trial_params" VALUES(1,1,'day',3.04545046057887,'{"name": "FloatDistribution", "attributes": {"step": null, "low": 0.0, "high": 10.0, "log": false}}');
INSERT INTO "trial_params" VALUES(2,2,'day',3.16003379391220384775e+00,'{"name": "FloatDistribution", "attributes": {"step": null, "low": 0.0, "high": 10.0, "log": false}}');
INSERT INTO "trial_params" VALUES(3,3,'day',2.93086712724553599684e+00,'{"name": "FloatDistribution", "attributes": {"step": null, "low": 0.0, "high": 10.0, "log": false}}');
INSERT INTO "trial_params" VALUES(4,4,'day',3.27461712724553644093e+00,'{"name": "FloatDistribution", "attributes": {"step": null, "low": 0.0, "high": 10.0, "log": false}}');
INSERT INTO "trial_params" VALUES(5,5,'day',2.81628379391220295957e+00,'{"name": "FloatDistribution", "attributes": {"step": null, "low": 0.0, "high": 10.0, "log": false}}');
INSERT INTO "trial_params" VALUES(6,6,'day',3.38920046057887,'{"name": "FloatDistribution", "attributes": {"step": null, "low": 0.0, "high": 10.0, "log": false}}');
INSERT INTO "trial_params" VALUES(7,7,'day',2.70170046057887,'{"name": "FloatDistribution", "attributes": {"step": null, "low": 0.0, "high": 10.0, "log": false}}');
INSERT INTO "trial_params" VALUES(8,8,'day',3.50378379391220340366e+00,'{"name": "FloatDistribution", "attributes": {"step": null, "low": 0.0, "high": 10.0, "log": false}}');
INSERT INTO "trial_params" VALUES(9,9,'day',2.58711712724553599684e+00,'{"name": "FloatDistribution", "attributes": {"step": null, "low": 0.0, "high": 10.0, "log": false}}');
INSERT INTO "trial_params" VALUES(10,10,'day',3.61836712724553644093e+00,'{"name": "FloatDistribution", "attributes": {"step": null, "low": 0.0, "high": 10.0, "log": false}}');
INSERT INTO "trial_params" VALUES(11,11,'day',2.47253379391220340366e+00,'{"name": "FloatDistribution", "attributes": {"step": null, "low": 0.0, "high": 10.0, "log": false}}');
INSERT INTO "trial_params" VALUES(12,12,'day',2.35795046057887,'{"name": "FloatDistribution", "attributes": {"step": null, "low": 0.0, "high": 10.0, "log": false}}');
INSERT INTO "trial_params" VALUES(13,13,'day',3.73295046057887,'{"name": "FloatDistribution", "attributes": {"step": null, "low": 0.0, "high": 10.0, "log": false}}');
INSERT INTO "trial_params" VALUES(14,14,'day',2.24336712724553644093e+00,'{"name": "FloatDistribution", "attributes": {"step": null, "low": 0.0, "high": 10.0, "log": false}}');
INSERT INTO "trial_params" VALUES(15,15,'day',3.84753379391220340366e+00,'{"name": "FloatDistribution", "attributes": {"step": null, "low": 0.0, "high": 10.0, "log": false}}');
INSERT INTO "trial_params" VALUES(16,16,'day',2.12878379391220295957e+00,'{"name": "FloatDistribution", "attributes": {"step": null, "low": 0.0, "high": 10.0, "log": false}}');
INSERT INTO "trial_params" VALUES(17,17,'day',3.96211712724553644093e+00,'{"name": "FloatDistribution", "attributes": {"step": null, "low": 0.0, "high": 10.0, "log": false}}');
INSERT INTO "trial_params" VALUES(18,18,'day',2.01420046057887,'{"name": "FloatDistribution", "attributes": {"step": null, "low": 0.0, "high": 10.0, "log": false}}');
INSERT INTO "trial_params" VALUES(19,19,'day',4.07670046057887,'{"name": "FloatDistribution", "attributes": {"step": null, "low": 0.0, "high": 10.0, "log": false}}');
INSERT INTO "trial_params" VALUES(20,20,'day',1.89961712724553644093e+00,'{"name": "FloatDistribution", "attributes": {"step": null, "low": 0.0, "high": 10.0, "log": false}}');
INSERT INTO "trial_params" VALUES(21,21,'day',4.19128379391220295957e+00,'{"name": "FloatDistribution", "attributes": {"step": null, "low": 0.0, "high": 10.0, "log": false}}');
INSERT INTO "trial_params" VALUES(22,22,'day',1.78503379391220295957e+00,'{"name": "FloatDistribution", "attributes": {"step": null, "low": 0.0, "high": 10.0, "log": false}}');
INSERT INTO "trial_params" VALUES(23,23,'day',1.67045046057886947821e+00,'{"name": "FloatDistribution", "attributes": {"step": null, "low": 0.0, "high": 10.0, "log": false}}');
INSERT INTO "trial_params" VALUES(24,24,'day',4.30586712724553599684e+00,'{"name": "FloatDistribution", "attributes": {"step": null, "low": 0.0, "high": 10.0, "log": false}}');
INSERT INTO "trial_params" VALUES(25,25,'day',5.82971208735481,'{"name": "FloatDistribution", "attributes": {"step": null, "low": 0.0, "high": 10.0, "log": false}}');
INSERT INTO "trial_params" VALUES(26,26,'day',4.4686131982144372543e-01,'{"name": "FloatDistribution", "attributes": {"step": null, "low": 0.0, "high": 10.0, "log": false}}');
INSERT INTO "trial_params" VALUES(27,27,'day',5.31959116457789349396e+00,'{"name": "FloatDistribution", "attributes": {"step": null, "low": 0.0, "high": 10.0, "log": false}}');
INSERT INTO "trial_params" VALUES(28,28,'day',8.08058276944256803631e+00,'{"name": "FloatDistribution", "attributes": {"step": null, "low": 0.0, "high": 10.0, "log": false}}');
INSERT INTO "trial_params" VALUES(29,29,'day',9.51258796423433583555e-01,'{"name": "FloatDistribution", "attributes": {"step": null, "low": 0.0, "high": 10.0, "log": false}}');
INSERT INTO "trial_params" VALUES(30,30,'day',5.79025197053302420613e+00,'{"name": "FloatDistribution", "attributes": {"step": null, "low": 0.0, "high": 10.0, "log": false}}');
INSERT INTO "trial_params" VALUES(31,31,'day',7.03237929748676648955e+00,'{"name": "FloatDistribution", "attributes": {"step": null, "low": 0.0, "high": 10.0, "log": false}}');
INSERT INTO "trial_params" VALUES(32,32,'day',9.70796885685368771135e+00,'{"name": "FloatDistribution", "attributes": {"step": null, "low": 0.0, "high": 10.0, "log": false}}');
CREATE TABLE trial_system_attributes (
	trial_system_attribute_id INTEGER NOT NULL,
	trial_id INTEGER,
	"key" VARCHAR(512),
	value_json TEXT,
	PRIMARY KEY (trial_system_attribute_id),
	UNIQUE (trial_id, "key"),
	FOREIGN KEY(trial_id) REFERENCES trials (trial_id)
);
INSERT INTO "trial_system_attributes" VALUES(1,1,'constraints:violation','-5e-07');
INSERT INTO "trial_system_attributes" VALUES(2,2,'constraints:violation','-5e-07');
INSERT INTO "trial_system_attributes" VALUES(3,3,'constraints:violation','-5e-07');
INSERT INTO "trial_system_attributes" VALUES(4,4,'constraints:violation','-5e-07');
INSERT INTO "trial_system_attributes" VALUES(5,5,'constraints:violation','-5e-07');
INSERT INTO "trial_system_attributes" VALUES(6,6,'constraints:violation','-5e-07');
INSERT INTO "trial_system_attributes" VALUES(7,7,'constraints:violation','-5e-07');
INSERT INTO "trial_system_attributes" VALUES(8,8,'constraints:violation','-5e-07');
INSERT INTO "trial_system_attributes" VALUES(9,9,'constraints:violation','-5e-07');
INSERT INTO "trial_system_attributes" VALUES(10,10,'constraints:violation','-5e-07');
INSERT INTO "trial_system_attributes" VALUES(11,11,'constraints:violation','-5e-07');
INSERT INTO "trial_system_attributes" VALUES(12,12,'constraints:violation','-5e-07');
INSERT INTO "trial_system_attributes" VALUES(13,13,'constraints:violation','-5e-07');
INSERT INTO "trial_system_attributes" VALUES(14,14,'constraints:violation','-5e-07');
INSERT INTO "trial_system_attributes" VALUES(15,15,'constraints:violation','-5e-07');
INSERT INTO "trial_system_attributes" VALUES(16,16,'constraints:violation','-5e-07');
INSERT INTO "trial_system_attributes" VALUES(17,17,'constraints:violation','-5e-07');
INSERT INTO "trial_system_attributes" VALUES(18,18,'constraints:violation','-5e-07');
INSERT INTO "trial_system_attributes" VALUES(19,19,'constraints:violation','-5e-07');
INSERT INTO "trial_system_attributes" VALUES(20,20,'constraints:violation','-5e-07');
INSERT INTO "trial_system_attributes" VALUES(21,21,'constraints:violation','-5e-07');
INSERT INTO "trial_system_attributes" VALUES(22,22,'constraints:violation','-5e-07');
INSERT INTO "trial_system_attributes" VALUES(23,23,'constraints:violation','-5e-07');
INSERT INTO "trial_system_attributes" VALUES(24,24,'constraints:violation','-5e-07');
INSERT INTO "trial_system_attributes" VALUES(25,25,'tpe:relative_params:0','"{\"day\": 5.82971208735481}"');
INSERT INTO "trial_system_attributes" VALUES(26,26,'tpe:relative_params:0','"{\"day\": 0.4468613198214437}"');
INSERT INTO "trial_system_attributes" VALUES(27,27,'tpe:relative_params:0','"{\"day\": 5.3195911645778935}"');
INSERT INTO "trial_system_attributes" VALUES(28,28,'tpe:relative_params:0','"{\"day\": 8.080582769442568}"');
INSERT INTO "trial_system_attributes" VALUES(29,29,'tpe:relative_params:0','"{\"day\": 0.9512587964234336}"');
INSERT INTO "trial_system_attributes" VALUES(30,30,'tpe:relative_params:0','"{\"day\": 5.790251970533024}"');
INSERT INTO "trial_system_attributes" VALUES(31,31,'tpe:relative_params:0','"{\"day\": 7.0323792974867665}"');
INSERT INTO "trial_system_attributes" VALUES(32,32,'tpe:relative_params:0','"{\"day\": 9.707968856853688}"');
INSERT INTO "trial_system_attributes" VALUES(33,25,'constraints:violation','-5e-07');
INSERT INTO "trial_system_attributes" VALUES(34,26,'constraints:violation','-5e-07');
INSERT INTO "trial_system_attributes" VALUES(35,27,'constraints:violation','-5e-07');
INSERT INTO "trial_system_attributes" VALUES(36,28,'constraints:violation','-5e-07');
INSERT INTO "trial_system_attributes" VALUES(37,29,'constraints:violation','-5e-07');
CREATE TABLE trial_user_attributes (
	trial_user_attribute_id INTEGER NOT NULL,
	trial_id INTEGER,
	"key" VARCHAR(512),
	value_json TEXT,
	PRIMARY KEY (trial_user_attribute_id),
	UNIQUE (trial_id, "key"),
	FOREIGN KEY(trial_id) REFERENCES trials (trial_id)
);
INSERT INTO "trial_user_attributes" VALUES(1,1,'scan','true');
INSERT INTO "trial_user_attributes" VALUES(2,2,'scan','true');
INSERT INTO "trial_user_attributes" VALUES(3,3,'scan','true');
INSERT INTO "trial_user_attributes" VALUES(4,4,'scan','true');
INSERT INTO "trial_user_attributes" VALUES(5,5,'scan','true');
INSERT INTO "trial_user_attributes" VALUES(6,6,'scan','true');
INSERT INTO "trial_user_attributes" VALUES(7,7,'scan','true');
INSERT INTO "trial_user_attributes" VALUES(8,8,'scan','true');
INSERT INTO "trial_user_attributes" VALUES(9,9,'scan','true');
INSERT INTO "trial_user_attributes" VALUES(10,10,'scan','true');
INSERT INTO "trial_user_attributes" VALUES(11,11,'scan','true');
INSERT INTO "trial_user_attributes" VALUES(12,12,'scan','true');
INSERT INTO "trial_user_attributes" VALUES(13,13,'scan','true');
INSERT INTO "trial_user_attributes" VALUES(14,14,'scan','true');
INSERT INTO "trial_user_attributes" VALUES(15,15,'scan','true');
INSERT INTO "trial_user_attributes" VALUES(16,16,'scan','true');
INSERT INTO "trial_user_attributes" VALUES(17,17,'scan','true');
INSERT INTO "trial_user_attributes" VALUES(18,18,'scan','true');
INSERT INTO "trial_user_attributes" VALUES(19,19,'scan','true');
INSERT INTO "trial_user_attributes" VALUES(20,20,'scan','true');
INSERT INTO "trial_user_attributes" VALUES(21,21,'scan','true');
INSERT INTO "trial_user_attributes" VALUES(22,22,'scan','true');
INSERT INTO "trial_user_attributes" VALUES(23,23,'scan','true');
INSERT INTO "trial_user_attributes" VALUES(24,24,'scan','true');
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
INSERT INTO "trial_values" VALUES(1,1,0,1.00000132838592614703e+00,'FINITE');
INSERT INTO "trial_values" VALUES(2,2,0,1.00002112576374857511e+00,'FINITE');
INSERT INTO "trial_values" VALUES(3,3,0,1.00004672944105665877e+00,'FINITE');
INSERT INTO "trial_values" VALUES(4,4,0,1.00010839644761873046e+00,'FINITE');
INSERT INTO "trial_values" VALUES(5,5,0,1.00015511409706503442e+00,'FINITE');
INSERT INTO "trial_values" VALUES(6,6,0,1.00026547684372490998e+00,'FINITE');
INSERT INTO "trial_values" VALUES(7,7,0,1.00032432610575483522e+00,'FINITE');
INSERT INTO "trial_values" VALUES(8,8,0,1.00049476641915302543e+00,'FINITE');
INSERT INTO "trial_values" VALUES(9,9,0,1.00055226637976435455e+00,'FINITE');
INSERT INTO "trial_values" VALUES(10,10,0,1.00079872926630231155e+00,'FINITE');
INSERT INTO "trial_values" VALUES(11,11,0,1.00083689160286826158e+00,'FINITE');
INSERT INTO "trial_values" VALUES(12,12,0,1.00117621287286029385e+00,'FINITE');
INSERT INTO "trial_values" VALUES(13,13,0,1.00117989570471266347e+00,'FINITE');
INSERT INTO "trial_values" VALUES(14,14,0,1.00156829437619276923e+00,'FINITE');
INSERT INTO "trial_values" VALUES(15,15,0,1.00164086392123263813e+00,'FINITE');
INSERT INTO "trial_values" VALUES(16,16,0,1.00201125209375985214e+00,'FINITE');
INSERT INTO "trial_values" VALUES(17,17,0,1.00218430164946425975e+00,'FINITE');
INSERT INTO "trial_values" VALUES(18,18,0,1.0025032525370265457e+00,'FINITE');
INSERT INTO "trial_values" VALUES(19,19,0,1.00281294788926400585e+00,'FINITE');
INSERT INTO "trial_values" VALUES(20,20,0,1.00304251151377488149e+00,'FINITE');
INSERT INTO "trial_values" VALUES(21,21,0,1.00352961466743,'FINITE');
INSERT INTO "trial_values" VALUES(22,22,0,1.00362729292291952276e+00,'FINITE');
INSERT INTO "trial_values" VALUES(23,23,0,1.00425590757755855975e+00,'FINITE');
INSERT INTO "trial_values" VALUES(24,24,0,1.00433718884044909103e+00,'FINITE');
INSERT INTO "trial_values" VALUES(25,25,0,1.02528161888711,'FINITE');
INSERT INTO "trial_values" VALUES(26,26,0,1.01329607708904601004e+00,'FINITE');
INSERT INTO "trial_values" VALUES(27,27,0,1.01593348796957250179e+00,'FINITE');
INSERT INTO "trial_values" VALUES(28,28,0,1.10585585406801900631e+00,'FINITE');
INSERT INTO "trial_values" VALUES(29,29,0,1.00910253154129,'FINITE');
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
INSERT INTO "trials" VALUES(1,0,1,'COMPLETE','2026-12-21 10:37:39.848267','2026-12-21 10:37:39.848267');
INSERT INTO "trials" VALUES(2,1,1,'COMPLETE','2026-12-21 10:37:39.874986','2026-12-21 10:37:39.874986');
INSERT INTO "trials" VALUES(3,2,1,'COMPLETE','2026-12-21 10:37:39.906918','2026-12-21 10:37:39.906918');
INSERT INTO "trials" VALUES(4,3,1,'COMPLETE','2026-12-21 10:37:39.935559','2026-12-21 10:37:39.935559');
INSERT INTO "trials" VALUES(5,4,1,'COMPLETE','2026-12-21 10:37:39.970953','2026-12-21 10:37:39.970953');
INSERT INTO "trials" VALUES(6,5,1,'COMPLETE','2026-12-21 10:37:39.999007','2026-12-21 10:37:39.999007');
INSERT INTO "trials" VALUES(7,6,1,'COMPLETE','2026-12-21 10:37:40.034995','2026-12-21 10:37:40.034995');
INSERT INTO "trials" VALUES(8,7,1,'COMPLETE','2026-12-21 10:37:40.070954','2026-12-21 10:37:40.070954');
INSERT INTO "trials" VALUES(9,8,1,'COMPLETE','2026-12-21 10:37:40.102924','2026-12-21 10:37:40.102924');
INSERT INTO "trials" VALUES(10,9,1,'COMPLETE','2026-12-21 10:37:40.134971','2026-12-21 10:37:40.134971');
INSERT INTO "trials" VALUES(11,10,1,'COMPLETE','2026-12-21 10:37:40.155295','2026-12-21 10:37:40.155295');
INSERT INTO "trials" VALUES(12,11,1,'COMPLETE','2026-12-21 10:37:40.175038','2026-12-21 10:37:40.175038');
INSERT INTO "trials" VALUES(13,12,1,'COMPLETE','2026-12-21 10:37:40.202918','2026-12-21 10:37:40.202918');
INSERT INTO "trials" VALUES(14,13,1,'COMPLETE','2026-12-21 10:37:40.230926','2026-12-21 10:37:40.230926');
INSERT INTO "trials" VALUES(15,14,1,'COMPLETE','2026-12-21 10:37:40.243585','2026-12-21 10:37:40.243585');
INSERT INTO "trials" VALUES(16,15,1,'COMPLETE','2026-12-21 10:37:40.270898','2026-12-21 10:37:40.270898');
INSERT INTO "trials" VALUES(17,16,1,'COMPLETE','2026-12-21 10:37:40.294878','2026-12-21 10:37:40.294878');
INSERT INTO "trials" VALUES(18,17,1,'COMPLETE','2026-12-21 10:37:40.323129','2026-12-21 10:37:40.323129');
INSERT INTO "trials" VALUES(19,18,1,'COMPLETE','2026-12-21 10:37:40.350961','2026-12-21 10:37:40.350961');
INSERT INTO "trials" VALUES(20,19,1,'COMPLETE','2026-12-21 10:37:40.382933','2026-12-21 10:37:40.382933');
INSERT INTO "trials" VALUES(21,20,1,'COMPLETE','2026-12-21 10:37:40.418976','2026-12-21 10:37:40.418976');
INSERT INTO "trials" VALUES(22,21,1,'COMPLETE','2026-12-21 10:37:40.442946','2026-12-21 10:37:40.442946');
INSERT INTO "trials" VALUES(23,22,1,'COMPLETE','2026-12-21 10:37:40.474927','2026-12-21 10:37:40.474927');
INSERT INTO "trials" VALUES(24,23,1,'COMPLETE','2026-12-21 10:37:40.502921','2026-12-21 10:37:40.502921');
INSERT INTO "trials" VALUES(25,24,1,'COMPLETE','2026-12-21 10:37:40.559677','2026-12-21 10:37:41.135594');
INSERT INTO "trials" VALUES(26,25,1,'COMPLETE','2026-12-21 10:37:40.667011','2026-12-21 10:37:41.185929');
INSERT INTO "trials" VALUES(27,26,1,'COMPLETE','2026-12-21 10:37:40.715059','2026-12-21 10:37:41.255592');
INSERT INTO "trials" VALUES(28,27,1,'COMPLETE','2026-12-21 10:37:40.781315','2026-12-21 10:37:41.302578');
INSERT INTO "trials" VALUES(29,28,1,'COMPLETE','2026-12-21 10:37:40.863661','2026-12-21 10:37:41.354013');
INSERT INTO "trials" VALUES(30,29,1,'RUNNING','2026-12-21 10:37:40.884140',NULL);
INSERT INTO "trials" VALUES(31,30,1,'RUNNING','2026-12-21 10:37:40.940405',NULL);
INSERT INTO "trials" VALUES(32,31,1,'RUNNING','2026-12-21 10:37:41.012783',NULL);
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
