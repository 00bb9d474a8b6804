-- The catalog that the release of store format 1 wrote for the `archive` fixture, in the folder /archive.
BEGIN TRANSACTION;
CREATE TABLE entries (
    id INTEGER PRIMARY KEY, url BLOB, name TEXT, digest TEXT, format TEXT, status TEXT,
    is_stream INT, is_notable INT, gone INT DEFAULT 0, body TEXT);
INSERT INTO "entries" VALUES(1,CAST('/archive/a.toy' AS BLOB),'a.toy','834e501d676bee4bc4d8798fda303fd11b9bc995b3f797b0268afb872211b1d8','toy','recognised',0,0,0,'{"route":{"url":"/archive/a.toy","stamp":"48:1797843569370112142:1797843569370112142","file_size":48,"steps":[]},"status":"recognised","path":"","name":"a.toy","size":48,"sha256":"834e501d676bee4bc4d8798fda303fd11b9bc995b3f797b0268afb872211b1d8","plain_name":"a.toy","plain_size":48,"digest":"834e501d676bee4bc4d8798fda303fd11b9bc995b3f797b0268afb872211b1d8","format":"toy","form":"plain","reason":"","detail":"","index":{"pieces":[],"decoded":48,"filler":0,"duplicate":0,"damage":[],"facts":{},"ends":null}}');
INSERT INTO "entries" VALUES(2,CAST('/archive/b.toy' AS BLOB),'b.toy','1f28f51b04bdeae7ce64d3e885e6bd585be745727639dd0395bdd68136e01228','toy','recognised',0,0,0,'{"route":{"url":"/archive/b.toy","stamp":"48:1797843569370275784:1797843569370275784","file_size":48,"steps":[]},"status":"recognised","path":"","name":"b.toy","size":48,"sha256":"1f28f51b04bdeae7ce64d3e885e6bd585be745727639dd0395bdd68136e01228","plain_name":"b.toy","plain_size":48,"digest":"1f28f51b04bdeae7ce64d3e885e6bd585be745727639dd0395bdd68136e01228","format":"toy","form":"plain","reason":"","detail":"","index":{"pieces":[],"decoded":48,"filler":0,"duplicate":0,"damage":[],"facts":{},"ends":null}}');
INSERT INTO "entries" VALUES(3,CAST('/archive/c.toy' AS BLOB),'c.toy','d43d7ab9f41740301291c8a9061d2cd70da0f3a8867e6cf4c6c45c4b5745637d','toy','recognised',0,0,0,'{"route":{"url":"/archive/c.toy","stamp":"32:1797843569370361601:1797843569370361601","file_size":32,"steps":[]},"status":"recognised","path":"","name":"c.toy","size":32,"sha256":"d43d7ab9f41740301291c8a9061d2cd70da0f3a8867e6cf4c6c45c4b5745637d","plain_name":"c.toy","plain_size":32,"digest":"d43d7ab9f41740301291c8a9061d2cd70da0f3a8867e6cf4c6c45c4b5745637d","format":"toy","form":"plain","reason":"","detail":"","index":{"pieces":[],"decoded":32,"filler":0,"duplicate":0,"damage":[],"facts":{},"ends":null}}');
CREATE TABLE files (url BLOB PRIMARY KEY, stamp TEXT, formats TEXT, index_key TEXT, platform TEXT);
INSERT INTO "files" VALUES(CAST('/archive/a.toy' AS BLOB),'48:1797843569370112142:1797843569370112142','toy','82e8911d8fc0922fd3d382b0f7c6040dddf505e79ff6f4b4b9459a155f275dc6',NULL);
INSERT INTO "files" VALUES(CAST('/archive/b.toy' AS BLOB),'48:1797843569370275784:1797843569370275784','toy','82e8911d8fc0922fd3d382b0f7c6040dddf505e79ff6f4b4b9459a155f275dc6',NULL);
INSERT INTO "files" VALUES(CAST('/archive/c.toy' AS BLOB),'32:1797843569370361601:1797843569370361601','toy','82e8911d8fc0922fd3d382b0f7c6040dddf505e79ff6f4b4b9459a155f275dc6',NULL);
CREATE TABLE items (collection TEXT, id TEXT, stamps TEXT, body TEXT, PRIMARY KEY (collection, id));
INSERT INTO "items" VALUES('toy-table_unknown','toy-table_unknown_20210401','[(''.zarr'', ''3663:1797843581.1898913'')]','{"start": "2021-04-01T01:00:00.000000Z", "end": "2021-04-01T23:00:00.000000Z", "bbox": null, "title": "toy", "summary": "toy"}');
INSERT INTO "items" VALUES('toy-table_unknown','toy-table_unknown_20210402','[(''.zarr'', ''3444:1797843581.4174466'')]','{"start": "2021-04-02T00:00:00.000000Z", "end": "2021-04-02T00:00:00.000000Z", "bbox": null, "title": "toy", "summary": "toy"}');
INSERT INTO "items" VALUES('toy-table_unknown','toy-table_unknown_20210405','[(''.zarr'', ''3444:1797843581.5269613'')]','{"start": "2021-04-05T12:00:00.000000Z", "end": "2021-04-05T12:00:00.000000Z", "bbox": null, "title": "toy", "summary": "toy"}');
CREATE TABLE pieces (
    entry INT REFERENCES entries ON DELETE CASCADE, seam TEXT REFERENCES seams ON DELETE CASCADE,
    number INT, format TEXT, day INT, start INT, stop INT, body TEXT);
INSERT INTO "pieces" VALUES(1,NULL,0,'toy',18718,1617238800000000,1617242400000000,'{"product":"toy-table","platform":null,"start":1617238800000000,"stop":1617242400000000,"variant":"","detail":{}}');
INSERT INTO "pieces" VALUES(2,NULL,0,'toy',18718,1617318000000000,1617318000000000,'{"product":"toy-table","platform":null,"start":1617318000000000,"stop":1617318000000000,"variant":"","detail":{}}');
INSERT INTO "pieces" VALUES(2,NULL,1,'toy',18719,1617321600000000,1617321600000000,'{"product":"toy-table","platform":null,"start":1617321600000000,"stop":1617321600000000,"variant":"","detail":{}}');
INSERT INTO "pieces" VALUES(3,NULL,0,'toy',18722,1617624000000000,1617624000000000,'{"product":"toy-table","platform":null,"start":1617624000000000,"stop":1617624000000000,"variant":"","detail":{}}');
CREATE TABLE seams (key TEXT PRIMARY KEY, body TEXT);
CREATE TABLE store_sources (path TEXT REFERENCES stores ON DELETE CASCADE, name TEXT, digest TEXT);
INSERT INTO "store_sources" VALUES('toy-table/unknown/2021/toy-table_unknown_20210401.zarr','b.toy','1f28f51b04bdeae7ce64d3e885e6bd585be745727639dd0395bdd68136e01228');
INSERT INTO "store_sources" VALUES('toy-table/unknown/2021/toy-table_unknown_20210401.zarr','a.toy','834e501d676bee4bc4d8798fda303fd11b9bc995b3f797b0268afb872211b1d8');
INSERT INTO "store_sources" VALUES('toy-table/unknown/2021/toy-table_unknown_20210402.zarr','b.toy','1f28f51b04bdeae7ce64d3e885e6bd585be745727639dd0395bdd68136e01228');
INSERT INTO "store_sources" VALUES('toy-table/unknown/2021/toy-table_unknown_20210405.zarr','c.toy','d43d7ab9f41740301291c8a9061d2cd70da0f3a8867e6cf4c6c45c4b5745637d');
CREATE TABLE stores (path TEXT PRIMARY KEY, product TEXT, day INT, stamp TEXT, fault TEXT DEFAULT '', body TEXT);
INSERT INTO "stores" VALUES('toy-table/unknown/2021/toy-table_unknown_20210401.zarr','toy-table',18718,'3663:1797843581.1898913','','{"format":1,"fingerprint":"d43a292954f69c6ce04d1f9749fa3be4a2687f9bfa7f326ed3712e83efee8d5e","version":1,"settings":{"derive":[],"options":{"toy":{"gain":1}}},"sources":[{"name":"b.toy","size":48,"sha256":"1f28f51b04bdeae7ce64d3e885e6bd585be745727639dd0395bdd68136e01228","form":"plain","bytes":{"decoded":48,"filler":0,"duplicate":0,"damaged":0}},{"name":"a.toy","size":48,"sha256":"834e501d676bee4bc4d8798fda303fd11b9bc995b3f797b0268afb872211b1d8","form":"plain","bytes":{"decoded":48,"filler":0,"duplicate":0,"damaged":0}}],"coverage":["2021-04-01T01:00:00.000000Z","2021-04-01T23:00:00.000000Z"],"digest":"a53d470c4317b0758f1a252e36679a4c0e9c179b4d83a9512153549b095c1848","damaged":false}');
INSERT INTO "stores" VALUES('toy-table/unknown/2021/toy-table_unknown_20210402.zarr','toy-table',18719,'3444:1797843581.4174466','','{"format":1,"fingerprint":"2b2bca96e1d124c1676ab1c01999f8be6f8fead84e209ace5d67cd8431fc6011","version":1,"settings":{"derive":[],"options":{"toy":{"gain":1}}},"sources":[{"name":"b.toy","size":48,"sha256":"1f28f51b04bdeae7ce64d3e885e6bd585be745727639dd0395bdd68136e01228","form":"plain","bytes":{"decoded":48,"filler":0,"duplicate":0,"damaged":0}}],"coverage":["2021-04-02T00:00:00.000000Z","2021-04-02T00:00:00.000000Z"],"digest":"f9c01b8d89a8584862f175f730c5023fec97a4a26eb32a82170501b571c21b8e","damaged":false}');
INSERT INTO "stores" VALUES('toy-table/unknown/2021/toy-table_unknown_20210405.zarr','toy-table',18722,'3444:1797843581.5269613','','{"format":1,"fingerprint":"fd8f8f95ebc9cbc4a7ca219fdf60af4fe31203e69bbd2359c0e1f050f90d9881","version":1,"settings":{"derive":[],"options":{"toy":{"gain":1}}},"sources":[{"name":"c.toy","size":32,"sha256":"d43d7ab9f41740301291c8a9061d2cd70da0f3a8867e6cf4c6c45c4b5745637d","form":"plain","bytes":{"decoded":32,"filler":0,"duplicate":0,"damaged":0}}],"coverage":["2021-04-05T12:00:00.000000Z","2021-04-05T12:00:00.000000Z"],"digest":"79678536ecfb663421b0faa3a9e760eeb02d1c708a46cf072378347a59a22c0f","damaged":false}');
CREATE INDEX entries_by_url ON entries (url);
CREATE INDEX entries_by_digest ON entries (digest);
CREATE INDEX pieces_by_day ON pieces (format, day);
CREATE INDEX pieces_by_entry ON pieces (entry);
CREATE INDEX pieces_by_seam ON pieces (seam);
CREATE INDEX stores_by_day ON stores (day);
CREATE INDEX store_sources_by_path ON store_sources (path);
CREATE INDEX store_sources_by_digest ON store_sources (digest);
COMMIT;
PRAGMA user_version = 2;
